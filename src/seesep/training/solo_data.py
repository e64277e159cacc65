"""The prepared solos of a run, and the mixtures that are cut from them."""

import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from seesep.datasets.base import Dataset, Mixture, Split
from seesep.datasets.common.cache import CacheSettings, Prepared, prepare
from seesep.datasets.common.features import FeatureCache
from seesep.datasets.common.lists import save_mixtures
from seesep.datasets.common.mixing import Cutter, FixedMixtures, RandomMixtures
from seesep.datasets.common.solos import SoloDataset
from seesep.errors import ConfigError, InputError, warn
from seesep.media.text import is_clutter
from seesep.methods._network.method import MIXTURE_RMS
from seesep.methods._network.settings import NetworkSettings
from seesep.methods.miml import MIMLSettings
from seesep.training.processes import from_first_process
from seesep.training.run import Run, is_first_process

logger = logging.getLogger(__name__)

AnySettings = NetworkSettings | MIMLSettings


def cache_settings(settings: AnySettings) -> CacheSettings:
    """The cache that a network of these settings trains from."""
    training = settings.training
    return CacheSettings(
        rate_hz=settings.sound.rate_hz, side_px=training.cache_side_px, fps=training.cache_fps
    )


@dataclass(frozen=True)
class SoloData:
    """What every network with a visual stream trains on.

    Attributes:
        train: The usable solos of the training split.
        val: Those of the validation split, by id.
        val_mixtures: The same for any seed, so that runs can be compared.
    """

    dataset: SoloDataset
    settings: AnySettings
    num_mix: int
    seed: int
    train: list[Prepared]
    val: dict[str, Prepared]
    val_mixtures: list[Mixture]

    @classmethod
    def of(cls, run: Run, settings: AnySettings) -> "SoloData":
        """Prepare what is not yet. Only the first process looks at the files."""
        own, dataset = run.settings, solo_videos(run.dataset)
        counts = own.num_mix, own.val_mixtures, own.trainer.workers
        listed = from_first_process(partial(listing, dataset, settings, *counts), own.trainer)
        data = cls(dataset, settings, own.num_mix, own.seed, *listed)
        if is_first_process():
            logger.info(f"Training {run.method.name} at size {settings.size} in {run.folder}")
            save_mixtures(run.folder / "val_mixtures.json", dataset.name, data.val_mixtures)
        return data

    def training_set(self, frames: int, features: FeatureCache | None = None) -> RandomMixtures:
        """Mixtures of `frames` spectrogram frames, at even levels and with no silent source."""
        return RandomMixtures(
            self.train,
            self._cutter(frames, features),
            self.num_mix,
            self.seed,
            distinct=self.dataset.settings.distinct_classes,
            zoom=self.settings.training.zoom,
        )

    def validation_set(self, features: FeatureCache | None = None) -> FixedMixtures:
        cutter = self._cutter(self.settings.sound.frames, features)
        return FixedMixtures(self.val, cutter, self.val_mixtures)

    def _cutter(self, frames: int, features: FeatureCache | None) -> Cutter:
        sound, picture = self.settings.sound, self.settings.picture
        return Cutter(
            rate_hz=sound.rate_hz,
            samples=(frames - 1) * sound.hop_samples,
            fps=self.settings.training.cache_fps,
            frames=picture.frames,
            side_px=picture.side_px,
            look_s=(sound.frames - 1) * (sound.hop_samples / sound.rate_hz),
            mixture_rms=MIXTURE_RMS,
            features=features,
        )


def solo_videos(dataset: Dataset) -> SoloDataset:
    """The data set, if it has what mix-and-separate needs."""
    if not (isinstance(dataset, SoloDataset) and dataset.has_pictures):
        raise ConfigError(f"data={dataset.name}: has no solo videos to train on")
    return dataset


def listing(
    dataset: SoloDataset, settings: AnySettings, num_mix: int, val_mixtures: int, workers: int
) -> tuple[list[Prepared], dict[str, Prepared], list[Mixture]]:
    """Prepare the solos, and give the last three fields of `SoloData`."""

    def usable(split: Split) -> list[Prepared]:
        solos, cache = dataset.solos(split), cache_settings(settings)
        preparation = prepare(solos, dataset.cache_root, cache, workers=workers)
        for _, reason in preparation.skipped:
            warn(f"{reason}; left out of {split}")
        dataset.require_enough([one.solo.label for one in preparation.ready], num_mix, split)
        return preparation.ready

    train, val = usable("train"), {one.solo.id: one for one in usable("val")}
    dataset.check_splits()
    listed = dataset.solo_mixtures("val", num_mix, val_mixtures, 0)
    return train, val, [one for one in listed if all(part.id in val for part in one.parts)]


def all_resting(folder: Path) -> InputError:
    """The refusal of a run that has no validation mixture to score."""
    return InputError(
        f"{folder / 'val_mixtures.json'}: a player rests in every validation mixture; "
        "start again with more val_mixtures"
    )


def background_pictures(folder: Path | None) -> list[Path]:
    """The pictures under `method.training.backgrounds`."""
    if folder is None:
        return []
    found = [
        path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in (".jpg", ".jpeg", ".png") and not is_clutter(path)
    ]
    if not found:
        raise InputError(f"{folder}: has no JPEG or PNG pictures (method.training.backgrounds)")
    return found
