"""PixelPlayer on a scene (Zhao et al., 2018, "The Sound of Pixels").

By default it has MP-Net's front end, networks and training, as that paper's baseline.
`experiment=sound_of_pixels` has its authors' own.

The paper gives each pixel a sound and leaves it to the user to point. With no boxes, these steps
are ours: weigh each place by the sound that it adds to that of the background, cluster the places
by position, and pool each cluster as a box is pooled. The clusters hold for the whole recording.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat
from sklearn.cluster import KMeans
from torch import Tensor

from seesep.errors import InputError
from seesep.media.limits import MAX_SOURCES
from seesep.methods.network import NetworkMethod, NetworkSettings, Share
from seesep.methods.places import heat_box, normalised
from seesep.methods.stems import Stems, Window, windows
from seesep.nets.pixelplayer import PixelPlayer
from seesep.nets.resnet import VisualStream
from seesep.scene import Scene, Separation, Source

_MOST_GLIMPSES = 8  # windows from which the sources are found
_FRAME_STEP = 4  # finding them only compares sounds, for which every fourth frame is enough
_PLACES_AT_ONCE = 64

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
        sound = self._unet(1, self.settings.components)
        return PixelPlayer(vision, sound, mask=self.settings.mask, floor=self.settings.log_floor)

    def _find_sources(self, scene: Scene, seed: int) -> Separation:
        glimpses = list(self._glimpses(scene))
        if not glimpses:
            return self._answer(scene, [], ["The recording is silent."])
        heat = torch.stack([self._added_sound(*glimpse) for glimpse in glimpses]).sum(0)
        regions = self._choose_regions(scene, glimpses, heat, seed)
        stems = Stems(scene, len(regions))
        for window in self._windows(scene):
            vectors = _pooled(self._map(scene, window), regions)
            masks = self.network(self._mixture(scene, window), vectors)[0]
            stems.add(window, self.linear_masks(masks), self.stft)
        size = scene.require_video(self.name).size
        heats = [normalised(region * (normalised(heat) + 1e-6)).cpu() for region in regions]
        sources = [
            Source(audio, heat_box(own, size), own)
            for audio, own in zip(stems.audio, heats, strict=True)
        ]
        return self._answer(scene, sources)

    def _map(self, scene: Scene, window: Window) -> Tensor:
        return self.network.vision(self._frames(scene.require_video(self.name), window))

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
            yield mixture[..., ::_FRAME_STEP], components, self._map(scene, heard[int(at)])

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
    ) -> Tensor:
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

    def _sounds_differ(self, glimpses: list[Glimpse], regions: Tensor) -> bool:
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


def _regions(heat: Tensor, count: int, seed: int) -> Tensor:
    """Which places are nearest to each of `count` centres of heat, `(count, rows, columns)`."""
    positions = np.indices(heat.shape).reshape(2, -1).T.astype(float)
    weights = normalised(heat).flatten().cpu().numpy().astype(float) + 1e-6
    clusters = KMeans(count, n_init=4, random_state=seed % (1 << 32))
    owners = torch.from_numpy(clusters.fit_predict(positions, sample_weight=weights))
    return (owners.view(heat.shape) == torch.arange(count)[:, None, None]).to(heat.device)


def _pooled(scores: Tensor, regions: Tensor) -> Tensor:
    """The maximum of a `(k, rows, columns)` map over each region, `(1, regions, k)`."""
    return (scores * regions[:, None]).amax((-2, -1))[None]


METHOD = PixelPlayerMethod
