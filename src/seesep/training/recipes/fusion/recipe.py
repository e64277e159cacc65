"""Trains fusion's embedding network or its refiner on the sounds of any data set of solos."""

import logging
from pathlib import Path

from seesep.checkpoint import load_checkpoint
from seesep.datasets.common.solos import SoloDataset
from seesep.errors import ConfigError, InputError
from seesep.methods.fusion import Fusion
from seesep.methods.fusion.embeddings import shipped_network
from seesep.methods.fusion.refinement import REFINER_FILE, REFINER_PREFIX
from seesep.training.callbacks.state import LATEST_FILE, STATE_FILE
from seesep.training.processes import from_first_process
from seesep.training.recipes.fusion.bank import Bank, prepare_bank
from seesep.training.recipes.fusion.embedding_training import EmbeddingTraining
from seesep.training.recipes.fusion.mixtures import SLOTS
from seesep.training.recipes.fusion.refiner_training import RefinerTraining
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
    training = method.settings.training
    weights, refines = training.weights, training.stage == "refiner"
    (method.reset_refiner if refines else method.reset)(run.settings.seed)
    # A run's state has no frozen network.
    if weights != "none" and (refines or not (run.folder / STATE_FILE).exists()):
        _load_first_weights(method, weights, refines)
    method.network.train(not refines)  # this also refuses a size that is not shipped
    banks = from_first_process(lambda: _banks(run, method), run.settings.trainer)
    if is_first_process():
        logger.info(f"Training {method.name} at size {method.settings.size} in {run.folder}")
    module = (RefinerTraining if refines else EmbeddingTraining)(run, method, *banks)
    figures = fit_module(run, module, module.steps)
    if is_first_process():
        run.results.update(figures, objective=figures["val/si_sdr_gain_db"])
        (run.folder / LATEST_FILE).unlink(missing_ok=True)
    module.network.eval()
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


def _load_first_weights(method: Fusion, weights: str, refines: bool) -> None:
    if weights != "shipped":
        state = load_checkpoint(Path(weights)).state
    else:
        state = load_checkpoint(REFINER_FILE).state if refines else {}
    if not refines and all(key.startswith(REFINER_PREFIX) for key in state):
        # It stands for the shipped network, which may have no classifier.
        state = method.state_dict() | shipped_network(method.device).state_dict() | state
    try:
        method.load_state_dict(state)
    except RuntimeError:
        raise InputError(
            f"method.training.weights={weights}: the tensors do not fit this size and backbone"
        ) from None
