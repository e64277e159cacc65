"""PixelPlayer on a scene (Zhao et al., 2018, "The Sound of Pixels").

By default it has MP-Net's front end, networks and training, as that paper's baseline.
`experiment=sound_of_pixels` has its authors' own.

The paper gives each pixel a sound and leaves it to the user to point. With no boxes, these steps
are ours: weigh each place by the sound that it adds to that of the background, cluster the places
by position, and cut the picture between the clusters into boxes that hold for the whole recording.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat
from sklearn.cluster import KMeans
from torch import Tensor

from seesep.errors import InputError
from seesep.media import Box
from seesep.media.limits import MAX_SOURCES
from seesep.methods._network.heat_maps import heat_box, normalised
from seesep.methods._network.method import NetworkMethod
from seesep.methods._network.settings import NetworkSettings, Share
from seesep.methods.stems import windows
from seesep.models.pixelplayer import PixelPlayer
from seesep.models.visual_stream import VisualStream
from seesep.scene import Scene, Separation, Source

_MOST_GLIMPSES = 8  # windows from which the sources are found
_FRAME_STEP = 4  # finding them only compares sounds, for which every fourth frame is enough
_PLACES_AT_ONCE = 64
_COLD_WEIGHT = 0.05  # of any place, so that a loud player does not draw every cluster

Glimpse = tuple[Tensor, Tensor, Tensor]  # a window's mixture, sub-spectrograms and visual map


class PixelPlayerSettings(NetworkSettings):
    log_floor: PositiveFloat
    max_sources: Annotated[int, Field(ge=1, le=MAX_SOURCES)]
    same_sound: Share
    least_share: Share


class PixelPlayerMethod(NetworkMethod[PixelPlayerSettings]):
    """Gives each box, or each cluster of sounding places, a mask of its own."""

    settings_type = PixelPlayerSettings
    network: PixelPlayer

    def _build(self, vision: VisualStream) -> PixelPlayer:
        settings = self.settings
        sound = self._unet(1, settings.components)
        return PixelPlayer(
            vision, sound, mask=settings.mask, loss=settings.loss, floor=settings.log_floor
        )

    def _find_sources(self, scene: Scene, seed: int) -> Separation:
        glimpses = list(self._glimpses(scene))
        if not glimpses:
            return self._answer(scene, [], ["The recording is silent."])
        heat = torch.stack([self._added_sound(*glimpse) for glimpse in glimpses]).sum(0).cpu()
        regions = self._choose_regions(scene, glimpses, heat, seed)
        size, (rows, columns) = scene.require_video(self.name).size, heat.shape
        boxes = [one.scaled(size[0] / columns, size[1] / rows).clipped(size) for one in regions]
        # Crops, because the network has only ever seen one player in a picture.
        cropped = self.separate(replace(scene, boxes=tuple(boxes))).sources
        sources = []
        for source, region in zip(cropped, regions, strict=True):
            own = torch.zeros_like(heat)
            _within(own, region).copy_(_within(normalised(heat) + 1e-6, region))
            sources.append(Source(source.audio, heat_box(own, size), own / own.max()))
        return self._answer(scene, sources)

    def _glimpses(self, scene: Scene) -> Iterator[Glimpse]:
        """Windows spread evenly over the stretches that have sound."""
        heard = [
            window
            for window in windows(scene.duration_s, self.window_s, 0.0)
            if scene.audio.mono(None, window.start_s, window.stop_s).any()
        ]
        for at in np.linspace(0, len(heard) - 1, min(len(heard), _MOST_GLIMPSES)).round():
            mixture = self._mixture(scene, heard[int(at)])
            components = self.network.components(mixture)[..., ::_FRAME_STEP].contiguous()
            frames = self._frames(scene.require_video(self.name), heard[int(at)])
            yield mixture[..., ::_FRAME_STEP], components, self.network.vision(frames)

    def _added_sound(self, mixture: Tensor, components: Tensor, scores: Tensor) -> Tensor:
        """The energy by which each place's sound exceeds the median place's, `(rows, columns)`."""
        places = scores.flatten(1).T[None]
        background = self.network.synthesise(places.median(1, keepdim=True).values, components)
        energies = [
            ((self.network.synthesise(group, components) - background).relu() * mixture)
            .square()
            .mean((-2, -1))
            for group in places.split(_PLACES_AT_ONCE, 1)
        ]
        return torch.cat(energies, 1).reshape(scores.shape[1:])

    def _choose_regions(
        self, scene: Scene, glimpses: list[Glimpse], heat: Tensor, seed: int
    ) -> list[Box]:
        """As many regions as there are sources, or else the most whose sounds all differ."""
        if scene.source_count is None:
            for count in range(min(self.settings.max_sources, heat.numel()), 1, -1):
                regions = _regions(heat, count, seed)
                if self._sounds_differ(glimpses, regions):
                    return regions
        elif scene.source_count > heat.numel():
            raise InputError(
                f"{scene.name}: {self.name} sees only {heat.numel()} places in this picture, "
                f"too few for {scene.source_count} sources"
            )
        return _regions(heat, scene.source_count or 1, seed)

    def _sounds_differ(self, glimpses: list[Glimpse], regions: list[Box]) -> bool:
        sounds = torch.cat(
            [
                self.network.synthesise(_pooled(scores, regions), components)[0] * mixture
                for mixture, components, scores in glimpses
            ],
            -1,
        ).flatten(1)
        whole = sum(float(mixture.square().sum()) for mixture, _, _ in glimpses)
        audible = bool((sounds.square().sum(1) >= self.settings.least_share * whole).all())
        return audible and all(
            torch.cosine_similarity(one, other, 0) < self.settings.same_sound
            for one, other in combinations(sounds, 2)
        )


def _regions(heat: Tensor, count: int, seed: int) -> list[Box]:
    """A box of places around each of `count` centres of heat, up to halfway to the others."""
    positions = np.indices(heat.shape).reshape(2, -1).T[:, ::-1] + 0.5
    weights = normalised(heat).flatten().sqrt().numpy() + _COLD_WEIGHT
    clusters = KMeans(count, n_init=4, random_state=seed % (1 << 32))
    centres, regions = clusters.fit(positions, sample_weight=weights).cluster_centers_, []
    for centre in centres:
        low, high = np.zeros(2), np.array(heat.shape[::-1], float)
        for other in centres:
            axis = np.abs(other - centre).argmax()
            if other[axis] > centre[axis]:
                high[axis] = min(high[axis], (centre[axis] + other[axis]) / 2)
            elif other[axis] < centre[axis]:
                low[axis] = max(low[axis], (centre[axis] + other[axis]) / 2)
        first = np.minimum(low.round(), np.floor(centre))
        extent = np.maximum(high.round() - first, 1)
        regions.append(Box(*map(int, (*first, *extent))))
    return regions


def _within(places: Tensor, region: Box) -> Tensor:
    return places[..., region.y : region.y + region.h, region.x : region.x + region.w]


def _pooled(scores: Tensor, regions: list[Box]) -> Tensor:
    """The maximum of a `(k, rows, columns)` map over each region, `(1, regions, k)`."""
    return torch.stack([_within(scores, region).amax((-2, -1)) for region in regions])[None]


METHOD = PixelPlayerMethod
