"""Feeds mix-and-separate examples to Lightning, the same ones however many processes there are."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import lightning
from torch.utils.data import DataLoader, Sampler

from seesep.atomic import folder_lock
from seesep.datasets.base import Mixture, Split
from seesep.datasets.cache import CacheSettings, Prepared, prepare
from seesep.datasets.mixing import Cutter, FixedMixtures, Item, RandomMixtures
from seesep.datasets.solos import SoloDataset
from seesep.errors import ConfigError, InputError, warn
from seesep.media.text import is_clutter
from seesep.methods.network import MIXTURE_RMS, NetworkMethod, NetworkSettings
from seesep.training.run import Run

_VAL_BATCH = 4


def cache_settings(settings: NetworkSettings) -> CacheSettings:
    """The cache that a network of these settings trains from."""
    training = settings.training
    return CacheSettings(
        rate_hz=settings.sound.rate_hz, side_px=training.cache_side_px, fps=training.cache_fps
    )


def prepared_solos(run: Run, split: Split, settings: CacheSettings) -> list[Prepared]:
    """The usable solos of a split, prepared first if need be."""
    dataset = run.dataset
    if not isinstance(dataset, SoloDataset):
        raise ConfigError(f"data={dataset.name}: has no solo videos to train {run.method.name} on")
    solos = dataset.solos(split)
    with folder_lock(dataset.cache_root, wait=True):  # every rank comes here; one does the work
        preparation = prepare(
            solos, dataset.cache_root, settings, workers=run.settings.trainer.workers
        )
    for _, reason in preparation.skipped:
        warn(f"{reason}; left out of {split}")
    dataset.require_enough(
        [one.solo.label for one in preparation.ready], run.settings.num_mix, split
    )
    return preparation.ready


class MixtureData(lightning.LightningDataModule):
    """An "epoch" is the stretch between two validations, and state is saved at its end.

    Examples are numbered through the whole run, so a resumed run meets the ones it would have.
    """

    def __init__(self, run: Run, method: NetworkMethod) -> None:
        super().__init__()
        settings, cache = method.settings, cache_settings(method.settings)
        self._trainer_settings, self._training = run.settings.trainer, settings.training
        train, val = (prepared_solos(run, split, cache) for split in ("train", "val"))
        assert isinstance(run.dataset, SoloDataset)  # prepared_solos refuses any other
        run.dataset.check_splits()

        def cutter(frames: int) -> Cutter:
            return Cutter(
                rate_hz=cache.rate_hz,
                samples=(frames - 1) * settings.sound.hop_samples,
                fps=cache.fps,
                frames=settings.picture.frames,
                side_px=settings.picture.side_px,
                look_s=method.window_s,
                mixture_rms=MIXTURE_RMS,
            )

        self.training_set = RandomMixtures(
            train,
            cutter(settings.training.crop_frames),
            run.settings.num_mix,
            run.settings.seed,
            distinct=run.dataset.settings.distinct_classes,
            gain_spread=settings.training.gain_spread,
            silent_share=settings.training.silent_share,
            backgrounds=_pictures_in(settings.training.backgrounds),
            zoom=settings.training.zoom,
        )
        by_id = {one.solo.id: one for one in val}
        # Seed 0 whatever the run's, so that runs are compared on the same mixtures.
        listed = run.dataset.solo_mixtures(
            "val", run.settings.num_mix, run.settings.val_mixtures, 0
        )
        self.val_mixtures: list[Mixture] = [
            one for one in listed if all(part.id in by_id for part in one.parts)
        ]
        self.validation_set = FixedMixtures(by_id, cutter(settings.sound.frames), self.val_mixtures)

    def train_dataloader(self) -> DataLoader[Item]:
        rank, world = self._place()
        if self._training.batch_size % world:
            raise ConfigError(
                f"method.training.batch_size={self._training.batch_size}: "
                f"must divide among {world} processes"
            )
        per_epoch = self._trainer_settings.validate_every * self._training.batch_size
        return DataLoader(
            self.training_set,
            self._training.batch_size // world,
            sampler=_Numbered(self._next_example, per_epoch, rank, world),
            num_workers=self._trainer_settings.workers,
            persistent_workers=self._trainer_settings.workers > 0,
            pin_memory=self._trainer_settings.accelerator == "gpu",
        )

    def val_dataloader(self) -> DataLoader[Item]:
        rank, world = self._place()
        padded = math.ceil(len(self.val_mixtures) / world) * world  # ranks must take equal turns
        return DataLoader(self.validation_set, _VAL_BATCH, sampler=range(rank, padded, world))

    def _place(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def _next_example(self) -> int:
        # Lightning's epoch number lags behind while it resumes; its step does not.
        return self.trainer.global_step * self._training.batch_size if self.trainer else 0


class _Numbered(Sampler[int]):
    def __init__(self, first: Callable[[], int], per_epoch: int, rank: int, world: int) -> None:
        self._first, self._per_epoch, self._rank, self._world = first, per_epoch, rank, world

    def __len__(self) -> int:
        return self._per_epoch // self._world

    def __iter__(self) -> Iterator[int]:
        first = self._first()
        yield from range(first + self._rank, first + self._per_epoch, self._world)


def _pictures_in(folder: Path | None) -> list[Path]:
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
