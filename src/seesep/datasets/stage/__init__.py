"""`data=stage`: rendered performers whose motion causes their sound, with everything known."""

from seesep.datasets.stage.dataset import Stage
from seesep.datasets.synthesis.note import Note
from seesep.datasets.synthesis.stage.instruments import INSTRUMENTS
from seesep.datasets.synthesis.stage.performance import Ensemble, Performer, stage_ensemble

DATASET = Stage
__all__ = ["DATASET", "INSTRUMENTS", "Ensemble", "Note", "Performer", "stage_ensemble"]
