"""Every former name, value and module path, so that what worked with a release goes on working."""

import sys
import warnings
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

# How seesep 0.1 acted, before these keys existed.
FORMER_METHOD_VALUES = {
    "preset": "paper",
    "order": "energy",
    "target": "magnitude",
    "residual": "added",
    "margin_cells": 0,
    "picture.head_cells": 3,
    "picture.blur_cells": 0,
    "training.probe_share": 0,
    "refiner": False,
}
FORMER_RUN_VALUES = {
    "trainer.micro_batch": "auto",
    "epochs": None,
    "repeats": 1,
    "keep_first_round": False,
    "data.test_every": 2,
}
# A command in the manual of 0.1 writes this file, which then replaces the shipped network.
FORMER_FUSION_WEIGHTS = Path(__file__).with_name("fusion") / "ear.pt"
_FORMER_FUSION_KEYS = {"ear": "audio_weight", "eye": "visual_weight", "hedge": "soft"}

# From the path in seesep 0.2 to the present one, both under `seesep.`.
MOVED_MODULES = {
    "array_file": "runtime.array_file",
    "atomic": "runtime.atomic",
    "batch": "commands.batch",
    "datasets.common.miming": "datasets.synthesis.stage.miming",
    "datasets.stage.backdrop": "datasets.synthesis.stage.backdrop",
    "datasets.stage.drawing": "datasets.synthesis.stage.drawing",
    "datasets.stage.gesture": "datasets.synthesis.stage.gesture",
    "datasets.stage.instruments": "datasets.synthesis.stage.instruments",
    "datasets.stage.performance": "datasets.synthesis.stage.performance",
    "datasets.stage.score": "datasets.synthesis.stage.score",
    "datasets.stage.synthesis": "datasets.synthesis.stage.voice",
    "demo": "commands.demo_run",
    "devices": "runtime.devices",
    "fusion": "methods.fusion",
    "fusion.assignment": "methods.fusion.assignment",
    "fusion.clustering": "methods.fusion.clustering",
    "fusion.clusters": "methods.fusion.kmeans",
    "fusion.embedding": "methods.fusion.embeddings",
    "fusion.labels": "vision.tracking.labels",
    "fusion.matching": "methods.fusion.evidence",
    "fusion.partitions": "methods.partitions",
    "fusion.refinement": "methods.fusion.refinement",
    "fusion.segments": "methods.fusion.segments",
    "fusion.signals": "methods.fusion.signals",
    "fusion.sources": "methods.fusion.sources",
    "fusion.stereo": "methods.fusion.stereo",
    "fusion.summary": "methods.fusion.summary",
    "fusion.turns": "methods.fusion.turns",
    "methods.common": "methods",
    "methods.common.factorising": "methods._nmf.factorising",
    "methods.common.fusion_settings": "methods.fusion.settings",
    "methods.common.given_stems": "methods.fusion.given_stems",
    "methods.common.guided": "methods._nmf.guided",
    "methods.common.movers": "methods._nmf.motion",
    "methods.common.network": "methods._network.method",
    "methods.common.note_naming": "methods.pitch_streams.note_naming",
    "methods.common.onset_corners": "methods.onsets.corners",
    "methods.common.onset_regions": "methods.onsets.regions",
    "methods.common.onset_settings": "methods.onsets.settings",
    "methods.common.places": "methods._network.heat_maps",
    "methods.common.predicted": "methods._nmf.prediction",
    "methods.common.presets": "methods.presets",
    "methods.common.sop_weights": "methods.pixelplayer.sop_weights",
    "motion_files": "media.motion_files",
    "nets": "models",
    "nets.embedding": "methods.fusion.network",
    "nets.embedding.dense": "methods.fusion.network.dense",
    "nets.embedding.grid": "methods.fusion.network.grid",
    "nets.embedding.harmonic": "methods.fusion.network.harmonic",
    "nets.embedding.layers": "methods.fusion.network.layers",
    "nets.embedding.network": "methods.fusion.network.embedding",
    "nets.embedding.unet": "methods.fusion.network.unet",
    "nets.hdemucs": "models.hdemucs",
    "nets.layout": "models.layout",
    "nets.masking": "models.masking",
    "nets.miml": "models.miml",
    "nets.mpnet": "models.mpnet",
    "nets.pixelplayer": "models.pixelplayer",
    "nets.plus": "models.plus",
    "nets.resnet": "models.resnet",
    "nets.unet": "models.unet",
    "onsets": "methods.onsets.clock",
    "onsets.audio": "methods.onsets.audio",
    "onsets.chance": "methods.onsets.chance",
    "onsets.cues": "methods.onsets.cues",
    "onsets.harmonics": "methods.onsets.harmonics",
    "onsets.masks": "methods.onsets.masks",
    "onsets.matching": "methods.onsets.matching",
    "onsets.objects": "methods.onsets.objects",
    "onsets.peaks": "methods.onsets.peaks",
    "onsets.visual": "methods.onsets.visual",
    "progress": "runtime.progress",
    "run_folder": "runtime.run_folder",
    "sound_formats": "config",
    "stem_files": "media.stem_files",
    "threads": "runtime.threads",
    "training.batches": "training.batch_training",
    "training.ear": "training.recipes.fusion.rendered",
    "training.fusion": "training.recipes.fusion",
    "training.fusion.acoustics": "datasets.synthesis.sounds.acoustics",
    "training.fusion.bank": "training.recipes.fusion.bank",
    "training.fusion.effects": "datasets.synthesis.sounds.effects",
    "training.fusion.loss": "methods.fusion.network.loss",
    "training.fusion.mixtures": "training.recipes.fusion.mixtures",
    "training.fusion.module": "training.recipes.fusion.embedding_training",
    "training.fusion.parts": "datasets.synthesis.sounds.parts",
    "training.fusion.players": "datasets.synthesis.sounds.soundfont_parts",
    "training.fusion.recordings": "training.recipes.fusion.recordings",
    "training.fusion.sampler": "datasets.synthesis.sounds.sampler",
    "training.fusion.songs": "datasets.synthesis.sounds.songs",
    "training.fusion.speakers": "datasets.synthesis.sounds.speech",
    "training.miml": "training.recipes.miml.stages",
    "training.module": "training.mix_and_separate",
    "training.networks": "training.recipes._network",
    "training.soundfont": "datasets.synthesis.sounds.soundfont",
    "vision.appearances": "vision.tracking.appearances",
    "vision.bowing": "vision.motion.bowing",
    "vision.camera": "vision.scan.camera",
    "vision.chosen": "vision.tracking.user_boxes",
    "vision.clusters": "vision.motion.trajectory_clusters",
    "vision.cues": "vision.motion.cues",
    "vision.faces": "vision.scan.faces",
    "vision.features": "vision.motion.corners",
    "vision.flow": "vision.scan.flow",
    "vision.footage": "vision.scan.footage",
    "vision.linking": "vision.tracking.reidentification",
    "vision.looks": "vision.tracking.descriptors",
    "vision.mouth": "vision.scan.mouth",
    "vision.multicut": "vision.motion.multicut",
    "vision.objects": "vision.pretrained.objects",
    "vision.players": "vision.motion.gaussian_boxes",
    "vision.playing": "vision.motion.playing",
    "vision.playing_features": "vision.motion.playing_features",
    "vision.posture": "vision.tracking.posture",
    "vision.regions": "vision.tracking.regions",
    "vision.segmentation": "vision.motion.segmentation",
    "vision.shots": "vision.scan.shots",
    "vision.steady": "vision.tracking.stabilisation",
    "vision.trajectories": "vision.motion.trajectories",
    "vision.watershed": "vision.tracking.watershed",
}
# What those modules held that has another name now, or is in yet another module.
MOVED_NAMES = {
    "nets.resnet.STRIDE_PX": "models.visual_stream.STRIDE_PX",
    "nets.resnet.VisualStream": "models.visual_stream.VisualStream",
    "nets.embedding.layers.in_full_precision": "runtime.devices.in_full_precision",
    "datasets.stage.instruments.Instrument": "datasets.synthesis.stage.instruments.StageInstrument",
    "fusion.matching.Match": "methods.fusion.evidence.SegmentEvidence",
    "methods.common.movers.Mover": "methods._nmf.motion.SourceMotion",
    "methods.common.network.Count": "methods._network.settings.Count",
    "methods.common.network.FitSettings": "methods._network.settings.FitSettings",
    "methods.common.network.PictureSettings": "methods._network.settings.PictureSettings",
    "methods.common.network.Share": "methods._network.settings.Share",
    "methods.common.network.SoundSettings": "methods._network.settings.SoundSettings",
    "methods.common.network.TrainingSettings": "methods._network.settings.TrainingSettings",
    "methods.common.network.filled_from_size": "methods._network.settings.filled_from_size",
    "methods.common.predicted.Piece": "vision.tracking.segment_motion.Piece",
    "methods.common.predicted.Watched": "methods._nmf.prediction.MotionPredictor",
    "training.fusion.mixtures.Example": "training.recipes.fusion.mixtures.TrainingMixture",
    "training.fusion.sampler.Instrument": "datasets.synthesis.sounds.sampler.Sampler",
    "vision.chosen.with_chosen": "vision.tracking.user_boxes.with_user_boxes",
    "vision.looks.Look": "vision.tracking.descriptors.Descriptor",
    "vision.steady.SteadyView": "vision.tracking.stabilisation.StabilisedView",
    "vision.trajectories.Sightings": "vision.motion.trajectories.TrackedPoints",
}


def under_present_names(values: Mapping[str, Any]) -> dict[str, Any]:
    """A plain config of fusion in which the keys of seesep 0.1 have their present names."""
    values = dict(values)
    if (segment_s := values.pop("stretch_s", None)) is not None:
        values["segment_s"] = segment_s
    if isinstance(values.get("deal"), Mapping) and isinstance(values.get("assignment"), Mapping):
        given = {key: value for key, value in values.pop("deal").items() if value is not None}
        values["assignment"] = values["assignment"] | {
            _FORMER_FUSION_KEYS.get(key, key): value for key, value in given.items()
        }
    return values


def install_former_modules() -> None:
    """Let each of `MOVED_MODULES` be imported, or run by `python -m`, at its former path."""
    if not any(isinstance(finder, _FormerModules) for finder in sys.meta_path):
        sys.meta_path.insert(0, _FormerModules())


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, former = fullname.partition(".")
        if package != "seesep" or former not in MOVED_MODULES:
            return None
        is_package = any(name.startswith(f"{former}.") for name in MOVED_MODULES)
        return ModuleSpec(fullname, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.removeprefix("seesep.")
        present = import_module(_warn_of_move(former))
        names = {
            old.rpartition(".")[2]: new.rpartition(".")
            for old, new in MOVED_NAMES.items()
            if old.rpartition(".")[0] == former
        }
        if not names and not hasattr(module, "__path__"):
            sys.modules[module.__name__] = present
            return

        def forward(name: str) -> Any:
            if f"{former}.{name}" in MOVED_MODULES:
                return import_module(f"{module.__name__}.{name}")
            if name in names:
                return getattr(import_module(f"seesep.{names[name][0]}"), names[name][2])
            return getattr(present, name)

        public = {name for name in vars(present) if not name.startswith("_")} | names.keys()
        vars(module).update(__getattr__=forward, __all__=sorted(public))

    def get_code(self, fullname: str) -> CodeType:
        """What `python -m` runs."""
        present = _warn_of_move(fullname.removeprefix("seesep."))
        source = f"import runpy; runpy.run_module({present!r}, run_name='__main__', alter_sys=True)"
        return compile(source, fullname, "exec")


def _warn_of_move(former: str) -> str:
    present = f"seesep.{MOVED_MODULES[former]}"
    warnings.warn(f"seesep.{former} has moved to {present}", DeprecationWarning, stacklevel=3)
    return present
