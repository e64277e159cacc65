"""`data=stage`: rendered performers whose motion causes their sound, with everything known."""

from seesep.datasets.stage.dataset import Stage
from seesep.datasets.stage.instruments import INSTRUMENTS
from seesep.datasets.stage.performance import Ensemble, Performer, stage_ensemble
from seesep.datasets.stage.score import Note

DATASET = Stage
__all__ = ["DATASET", "INSTRUMENTS", "Ensemble", "Note", "Performer", "stage_ensemble"]
