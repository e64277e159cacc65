"""The recipe of the mask networks: initial weights, the rounds, then the stop rule."""

from contextlib import suppress
from pathlib import Path

from torchvision.models import ResNet18_Weights

from seesep.checkpoint import load_tensors
from seesep.datasets.lists import save_mixtures
from seesep.errors import ConfigError, InputError
from seesep.methods.network import NetworkMethod
from seesep.nets.resnet import VisualStream
from seesep.scene import Scene
from seesep.training.loaders import MixtureData
from seesep.training.module import MixAndSeparate
from seesep.training.processes import spawned_errors
from seesep.training.run import Run, is_first_process
from seesep.training.trainer import LATEST_FILE, STATE_FILE, build_trainer

_FEWEST_COUNTS = 3  # the stop rule meets solos, duets and trios even if training had only duets


def fit(run: Run) -> NetworkMethod:
    """Train `run.method`, or go on from the state in the run's folder."""
    method, state = run.method, run.folder / STATE_FILE
    assert isinstance(method, NetworkMethod)  # only their recipes lead here
    if run.settings.num_mix == 1 and method.rounds[1]:
        raise ConfigError("num_mix=1: P-Net learns from earlier sounds, so it needs two or more")
    method.reset(run.settings.seed)
    if not state.exists():
        load_resnet(method.network.vision, method.settings.picture.weights)
    data = MixtureData(run, method)
    if is_first_process():
        print(f"Training {method.name} at size {method.settings.size} in {run.folder}", flush=True)
        save_mixtures(run.folder / "val_mixtures.json", run.dataset.name, data.val_mixtures)
    module = MixAndSeparate(method, run.settings.trainer.log_every)
    trainer = build_trainer(run, method.settings.training.steps)
    with spawned_errors():
        trainer.fit(module, datamodule=data, ckpt_path=state if state.exists() else None)
    if (
        method.settings.training.steps % run.settings.trainer.validate_every
        or not trainer.callback_metrics
    ):
        trainer.validate(module, datamodule=data, verbose=False)
    method.trained = True
    if is_first_process():
        figures = {
            name: float(value)
            for name, value in trainer.callback_metrics.items()
            if name.startswith("val/")
        }
        run.results.update(figures, objective=figures["val/si_sdr_gain_db"])
        run.results.update(method.calibrate(_counting_scenes(run)))
        (run.folder / LATEST_FILE).unlink(missing_ok=True)
    return method


def load_resnet(vision: VisualStream, weights: str) -> None:
    """Give the trunk its first weights: `imagenet`, `none`, or the path of a state dict."""
    if weights == "none":
        return
    if weights != "imagenet":
        state = load_tensors(Path(weights))
    else:
        try:
            state = dict(
                ResNet18_Weights.IMAGENET1K_V1.get_state_dict(check_hash=True, weights_only=True)
            )
        except (OSError, RuntimeError) as error:
            raise ConfigError(
                f"method.picture.weights=imagenet: torchvision could not fetch them ({error}); "
                "give the path of a ResNet-18 state dict, or none for random weights"
            ) from None
    try:
        vision.load_resnet18(state)
    except RuntimeError:
        raise InputError(f"{weights}: not the state dict of torchvision's resnet18") from None


def _counting_scenes(run: Run) -> list[tuple[Scene, int]]:
    """Validation scenes with one sound, two and so on, as far as the split has enough."""
    scenes = []
    counts = range(1, max(run.settings.num_mix, _FEWEST_COUNTS) + 1)
    for count in counts:
        with suppress(ConfigError):
            mixtures = run.dataset.mixtures("val", count, run.settings.val_mixtures, 0)
            scenes += [(run.dataset.load(mixture).scene, count) for mixture in mixtures]
    return scenes
