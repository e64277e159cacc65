"""The recipe of the mask networks: initial weights, the rounds, then the stop rule."""

from pathlib import Path

from seesep.checkpoint import load_checkpoint, load_tensors
from seesep.errors import InputError
from seesep.methods._network.method import NetworkMethod
from seesep.methods._network.separator import Separator
from seesep.scene import Scene
from seesep.training.callbacks.preflight import Preflight
from seesep.training.callbacks.state import (
    BEST_FILE,
    LATEST_FILE,
    OBJECTIVE,
    STATE_FILE,
    SaveAtSteps,
)
from seesep.training.mix_and_separate import MixAndSeparate
from seesep.training.run import Run, is_first_process, save_model
from seesep.training.solo_data import SoloData
from seesep.training.solo_data_module import SoloDataModule
from seesep.training.trainer import fit_module

FIRST_ROUND_FILE, SECOND_ROUND_FILE = "first_round.pt", "second_round.pt"


def fit(run: Run) -> NetworkMethod:
    """Train `run.method`, or go on from the state in the run's folder."""
    method, settings = run.method, run.settings
    assert isinstance(method, NetworkMethod)  # only their recipes lead here
    method.reset(settings.seed)
    training = method.settings.training
    module = MixAndSeparate(model := Separator(method), steps=training.steps)
    module.check_num_mix(settings.num_mix)
    if (run.folder / STATE_FILE).exists():
        _load_state(module, run.folder / STATE_FILE)
    else:
        model.load_first_weights()
    data = SoloDataModule(
        run.dataset,
        num_mix=settings.num_mix,
        workers=settings.trainer.workers,
        epoch_steps=settings.trainer.validate_every,
        val_mixtures=settings.val_mixtures,
        seed=settings.seed,
        model=model,
    )
    data.solos = SoloData.of(run, method.settings)
    files = (run.folder / name for name in (FIRST_ROUND_FILE, SECOND_ROUND_FILE))
    ends = [end for end in module.round_ends if end < module.steps] * settings.keep_first_round
    callbacks = [
        Preflight(settings.trainer, run.folder, training.batch_size, data),
        SaveAtSteps(dict(zip(files, ends, strict=False))),
    ]
    figures = fit_module(run, module, module.steps, data=data, callbacks=callbacks)
    method.trained = True
    if is_first_process():
        scenes = data.counting_scenes()
        run.results.update(figures, objective=figures[OBJECTIVE], **method.calibrate(scenes))
        _calibrate_best(run.folder / BEST_FILE, method, scenes)
        if (run.folder / FIRST_ROUND_FILE).exists():
            _finish_first_round(run, scenes)
        (run.folder / LATEST_FILE).unlink(missing_ok=True)
    return method


def _load_state(module: MixAndSeparate, path: Path) -> None:
    """Lightning does this too, but only after a frozen trunk's features were asked for."""
    state = load_tensors(path)
    try:
        module.on_load_checkpoint(state)
        module.load_state_dict(state["state_dict"])
    except (KeyError, RuntimeError):
        raise InputError(f"{path}: not the state of this run") from None


def _calibrate_best(path: Path, last: NetworkMethod, scenes: list[tuple[Scene, int]]) -> None:
    if not path.exists():
        return
    best = Separator.from_checkpoint(path)
    if best.training_facts["step"] == last.settings.training.steps:
        best.method.settings = last.settings
    else:
        best.method.calibrate(scenes)
    best.save(path)


def _finish_first_round(run: Run, scenes: list[tuple[Scene, int]]) -> None:
    """Save M-Net as the first round left it: the model that `method=mnet` would have trained."""
    first = load_checkpoint(run.folder / FIRST_ROUND_FILE)
    training = first.method["training"] | {"steps": first.training["step"]}
    config = first.method | {"name": "mnet", "plus": False, "training": training}
    mnet = Separator.from_config(config).method
    mnet.load_state_dict(first.state)
    save_model(run, mnet, run.folder / "mnet", mnet.calibrate(scenes))
    (run.folder / FIRST_ROUND_FILE).unlink()
