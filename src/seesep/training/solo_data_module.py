"""The Lightning data module of mix-and-separate."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from torch.utils.data import DataLoader

from seesep.datasets import Dataset, load_dataset
from seesep.datasets.common.features import FeatureCache, cached_features
from seesep.datasets.common.mixing import Item, RandomMixtures, background
from seesep.datasets.common.provenance import videos_of
from seesep.errors import ConfigError
from seesep.media.limits import MAX_SOURCES
from seesep.methods._network.separator import MPNet, Separator
from seesep.metrics.separation import audible
from seesep.scene import Scene
from seesep.training.loading import NumberedData, share_of
from seesep.training.solo_data import SoloData, background_pictures, listing, solo_videos

_VAL_BATCH = 4
_BACKGROUNDS = 32  # whose features stand for silence
_FEWEST_COUNTS = 3  # the stop rule meets solos, duets and trios even if training had only duets


class SoloDataModule(NumberedData):
    """Random mixtures of solo videos, cut as a model's settings say. Videos are prepared once.

    A batch is a named tuple that begins with `sounds` and `frames`, as `MixAndSeparate` takes them.
    For a frozen trunk, `frames` holds their cached features.

    Args:
        data: A data set, or the name of one in `configs/data/`.
        num_mix: Sounds per mixture.
        batch_size: Of one pass of one process. None is the model's `training.batch_size`.
        workers: Loader processes, and processes that prepare videos.
        epoch_steps: Steps of the optimiser from one validation to the next.
        val_mixtures: They are the same for any seed.
        seed: Of the training mixtures.
        model: None is that of the module that is being trained, or else a small MP-Net.
        settings: Of the data set, such as `root="solos"` or `split={"by": "time"}`.
    """

    def __init__(
        self,
        data: str | Dataset,
        *,
        num_mix: int = 2,
        batch_size: int | None = None,
        workers: int = 0,
        epoch_steps: int = 400,
        val_mixtures: int = 32,
        seed: int = 0,
        model: Separator | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(None, batch_size, workers, epoch_steps)
        if not 1 <= num_mix <= MAX_SOURCES:
            raise ConfigError(f"num_mix={num_mix}: must be from 1 to {MAX_SOURCES}")
        if settings and not isinstance(data, str):
            raise ConfigError(f"{next(iter(settings))}: settings go with the name of a data set")
        self.dataset = solo_videos(load_dataset(data, settings) if isinstance(data, str) else data)
        self.num_mix, self.val_mixtures, self.seed = num_mix, val_mixtures, seed
        self._model, self._given_model, self._given_size = model, model, batch_size
        self.solos: SoloData | None = None

    def setup(self, stage: str | None = None) -> None:
        """Prepare the videos for the model. Processes that do so at once wait for each other."""
        module = self.trainer and self.trainer.lightning_module
        trained = module and next((m for m in module.modules() if isinstance(m, Separator)), None)
        self._model = self._given_model or trained or self._model or MPNet(seed=0)
        settings = self._model.method.settings
        if self.solos is None or self.solos.settings != settings:
            listed = listing(self.dataset, settings, self.num_mix, self.val_mixtures, self.workers)
            self.solos = SoloData(self.dataset, settings, self.num_mix, self.seed, *listed)
            self.batch_size = self._given_size or settings.training.batch_size

    def examples(self) -> RandomMixtures:
        model, solos = self._ready()
        training = model.method.settings.training
        return replace(
            solos.training_set(training.crop_frames, self._features()),
            gain_spread=training.gain_spread,
            speed_spread=training.speed_spread,
            same_class_share=training.same_class_share,
            silent_share=training.silent_share,
            backgrounds=background_pictures(training.backgrounds),
            margin_cells=model.method.margin_cells,
        )

    def val_dataloader(self) -> DataLoader[Item]:
        mixtures = self._ready()[1].validation_set(self._features())
        size = min(_VAL_BATCH, self.batch_size or _VAL_BATCH)
        return DataLoader(mixtures, size, sampler=share_of(len(mixtures), self.trainer))

    def facts(self) -> dict[str, Any]:
        """What a checkpoint records of its data."""
        facts = {"data": self.dataset.name, "num_mix": self.num_mix, "seed": self.seed}
        return facts | {"videos": videos_of(self.dataset)}

    def counting_scenes(self) -> list[tuple[Scene, int]]:
        """Validation scenes with one sound, two and so on, as far as the split has enough."""
        scenes = []
        for count in range(1, max(self.num_mix, _FEWEST_COUNTS) + 1):
            with suppress(ConfigError):
                mixtures = self.dataset.mixtures("val", count, self.val_mixtures, 0)
                examples = map(self.dataset.load, mixtures)
                scenes += [(one.scene, count) for one in examples if audible(one.stems).all()]
        return scenes

    def _ready(self) -> tuple[Separator, SoloData]:
        if self.solos is None or self._model is None:
            self.setup()
        assert self._model and self.solos
        return self._model, self.solos

    def _features(self) -> FeatureCache | None:
        """Asked for anew by each loader, as a checkpoint may have changed the trunk since."""
        model, solos = self._ready()
        settings, vision = model.method.settings, model.network.vision
        if not vision.frozen:
            return None
        files, size = background_pictures(settings.training.backgrounds), settings.picture.side_px
        count, rng = _BACKGROUNDS if settings.training.silent_share else 1, np.random.default_rng(0)
        walls = np.stack([background(files, (size, size), rng) for _ in range(count)])
        if self.trainer is not None:
            vision.to(self.trainer.strategy.root_device)
        return cached_features([*solos.train, *solos.val.values()], walls, vision, size)
