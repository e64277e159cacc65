"""Trains fusion's embedding network on the sounds of any data set of solos."""

import logging
from pathlib import Path

from seesep.checkpoint import load_checkpoint
from seesep.datasets.common.solos import SoloDataset
from seesep.errors import ConfigError, InputError
from seesep.methods.fusion import Fusion
from seesep.methods.fusion.embeddings import shipped_network
from seesep.training.callbacks.state import LATEST_FILE, STATE_FILE
from seesep.training.processes import from_first_process
from seesep.training.recipes.fusion.bank import Bank, prepare_bank
from seesep.training.recipes.fusion.embedding_training import EmbeddingTraining
from seesep.training.recipes.fusion.mixtures import SLOTS
from seesep.training.run import Run, is_first_process
from seesep.training.trainer import fit_module

logger = logging.getLogger(__name__)

_VALIDATION_CLIPS = 300


def fit(run: Run) -> Fusion:
    """Train `run.method`, or go on from the state in the run's folder."""
    method = run.method
    assert isinstance(method, Fusion)  # only its recipe leads here
    if not 2 <= run.settings.num_mix <= SLOTS:
        raise ConfigError(
            f"num_mix={run.settings.num_mix}: fusion validates on 2 to {SLOTS} sounds"
        )
    method.reset(run.settings.seed)
    if not (run.folder / STATE_FILE).exists():
        _load_first_weights(method)
    banks = from_first_process(lambda: _banks(run, method), run.settings.trainer)
    if is_first_process():
        logger.info(f"Training {method.name} at size {method.settings.size} in {run.folder}")
    module = EmbeddingTraining(run, method, *banks)
    figures = fit_module(run, module, module.steps)
    if is_first_process():
        run.results.update(figures, objective=figures["val/si_sdr_gain_db"])
        (run.folder / LATEST_FILE).unlink(missing_ok=True)
    method.network.eval()
    return method


def _banks(run: Run, method: Fusion) -> tuple[Bank, Bank]:
    dataset, settings = run.dataset, method.settings.training.bank
    if not isinstance(dataset, SoloDataset):
        raise ConfigError(f"data={dataset.name}: has no solos to train {method.name} on")
    if settings.rendered_share < 1:
        dataset.check_splits()
    fewer = settings.model_copy(update={"clips": min(settings.clips, _VALIDATION_CLIPS)})
    val = prepare_bank(dataset, "val", fewer)  # first, as it shows most faults in a minute
    return prepare_bank(dataset, "train", settings), val


def _load_first_weights(method: Fusion) -> None:
    weights = method.settings.training.weights
    if weights == "none":
        return
    if weights == "shipped":  # which may have no classifier
        state = method.state_dict() | shipped_network(method.device).state_dict()
    else:
        state = load_checkpoint(Path(weights)).state
    try:
        method.network.load_state_dict(state)
    except RuntimeError:
        raise InputError(
            f"method.training.weights={weights}: the tensors do not fit this size and backbone"
        ) from None
