"""`method=miml`: a classifier of pictures, bags of NMF bases, then the MIML network."""

from dataclasses import replace
from pathlib import Path
from typing import cast

import lightning
import torch

from seesep.checkpoint import load_tensors, save_tensors
from seesep.config import Plain
from seesep.methods._network.pretrained import load_first_weights, load_trunk
from seesep.methods.miml import MIML
from seesep.metrics.separation import audible, si_sdr
from seesep.models.miml import MIMLNetwork, select_bases
from seesep.runtime.progress import track
from seesep.training.batch_training import BatchTraining
from seesep.training.callbacks.messages import quiet_lightning
from seesep.training.loggers import build_logger, log_separation
from seesep.training.recipes.miml.stages import BAGS_FILE, BagTraining, ClassifierTraining
from seesep.training.run import Run, is_first_process
from seesep.training.solo_data import SoloData, all_resting
from seesep.training.trainer import fit_module

_BAGS_AT_ONCE = 256


def fit(run: Run) -> MIML:
    """Train `run.method`, or go on from the states in the run's folder."""
    settings = cast(MIML, run.method).settings
    states = [run.folder / f"{name}-state.pt" for name in ("classifier", "miml")]
    data = SoloData.of(run, settings)
    classes = tuple(sorted({one.solo.label for one in data.train}))
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(run.settings.seed)
        method = MIML(
            run.method.name, settings.model_copy(update={"classes": classes}), run.method.device
        )
        sizes = {"hidden": settings.hidden, "sub_concepts": settings.sub_concepts}
        network = MIMLNetwork(method.stft.bins, len(classes), **sizes)
    if not states[0].exists():
        _load_first_weights(method)
    _fit(run, ClassifierTraining(run, method, data), states[0])
    # The MIML network is so small that mixed precision and several passes would only slow it.
    whole = {"precision": "32-true", "micro_batch": "auto"}
    plain = run.settings.model_copy(
        update={"trainer": run.settings.trainer.model_copy(update=whole)}
    )
    bag_run = replace(run, settings=plain)
    _fit(bag_run, BagTraining(bag_run, method, network, data), states[1])
    if not is_first_process():
        return method
    stored = load_tensors(run.folder / BAGS_FILE)
    bags, present = stored["bags"], stored["present"]
    with torch.no_grad():
        relations = torch.cat([network.eval()(part) for part in bags.split(_BAGS_AT_ONCE)])
    method.repertoire.bases.copy_(select_bases(bags, relations, present, settings.bases_per_class))
    method.trained = True
    run.results.update(_validate(run, method, data))
    (run.folder / BAGS_FILE).unlink()
    return method


def _load_first_weights(method: MIML) -> None:
    """A checkpoint gives the classifier, with its head if there are as many classes."""
    settings = method.settings
    if settings.training.weights == "none":
        load_trunk(method.repertoire.vision, settings.picture)
    else:
        load_first_weights(method.repertoire, settings.training.weights, ("vision.head.", "bases"))


def _fit(run: Run, module: BatchTraining, state: Path) -> None:
    if state.exists() and "network" in (stored := load_tensors(state)):
        save_tensors(state, _as_lightning_state(stored, module))
    fit_module(run, module, module.steps, state.name)


def _as_lightning_state(stored: Plain, module: BatchTraining) -> Plain:
    """The state of seesep 0.1, which held only the network, the optimiser and the step."""
    step, groups = stored["step"], stored["optimizer"]["param_groups"]
    schedule = module.configure_optimizers()["lr_scheduler"]["scheduler"]
    for group, rate in zip(groups, schedule.base_lrs, strict=True):
        group.update(initial_lr=rate, lr=rate * module.rate_factor(step))
    quiet_lightning()
    loop = lightning.Trainer(
        accelerator="cpu", logger=False, enable_progress_bar=False, enable_checkpointing=False
    ).fit_loop
    loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.total.completed = step
    loop.epoch_loop._batches_that_stepped = step
    return {
        "pytorch-lightning_version": lightning.__version__,
        "global_step": step,
        "state_dict": {f"network.{key}": value for key, value in stored["network"].items()},
        "optimizer_states": [stored["optimizer"]],
        "lr_schedulers": [schedule.state_dict() | {"last_epoch": step}],
        "loops": {"fit_loop": loop.state_dict()},
    }


def _validate(run: Run, method: MIML, data: SoloData) -> dict[str, float]:
    """Separate the validation mixtures of the other networks, given boxes."""
    gains, named = list[float](), list[bool]()
    loggers = build_logger(run)
    for example in map(run.dataset.load, track(data.val_mixtures, "Validating")):
        if not audible(example.stems).all():
            continue
        boxes = tuple(player.box for player in example.players if player.box)
        sources = method.separate(replace(example.scene, boxes=boxes)).sources
        stems = torch.cat([source.audio.read() for source in sources])
        if not named:
            log_separation(loggers, method, example.scene, example.stems, stems, None)
        gains += (
            si_sdr(example.stems, stems) - si_sdr(example.stems, example.stems.sum(0))
        ).tolist()
        pairs = zip(sources, example.players, strict=True)
        named += [source.details["class"] == player.label for source, player in pairs]
    if not gains:
        raise all_resting(run.folder)
    figures = {
        "val/si_sdr_gain_db": sum(gains) / len(gains),
        "val/class_accuracy": sum(named) / len(named),
    }
    for logger in loggers:
        logger.log_metrics(figures)
        logger.finalize("success")
    return figures | {"objective": figures["val/si_sdr_gain_db"]}
