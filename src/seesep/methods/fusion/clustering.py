"""From a scene's sound to the clusters of each segment, and from their owners back to masks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from seesep.media.channels import stereo_or_mono
from seesep.methods.fusion.embeddings import embed, pitch_masks, with_masks
from seesep.methods.fusion.kmeans import Clusters, find_clusters, voice_share
from seesep.methods.fusion.network.embedding import EmbeddingNetwork, bin_weights, centroids_of
from seesep.methods.fusion.network.grid import row_frequencies_hz
from seesep.methods.fusion.refinement import decidedness, refined_masks, with_unclaimed
from seesep.methods.fusion.segments import MaskStore, SoundStore, segment_directions, segment_sound
from seesep.methods.fusion.settings import HARMONIC_MASKS, PITCH_ANALYSIS
from seesep.pitch.analysis import PitchAnalysis
from seesep.pitch.masks import MASK_STFT
from seesep.pitch.scale import HOP_S
from seesep.scene import Scene

_STEREO_WEIGHT = 0.5  # of the squared length of an embedding, where the channels count in full
_ALL_VOICE = 0.7  # of a segment. Speech repeats no spectra, so NMF only adds errors to it
_LOWEST_HZ = 30


@dataclass(frozen=True)
class Segment:
    """What was heard in a few seconds.

    Attributes:
        level: The RMS of its sound.
        octaves: The centre of each cluster's spectrum, as log2 of Hz, `(clusters,)`.
        classes: The probability of each of `SOUND_CLASSES`, `(clusters, classes)`, if it is known.
        sides: Where each cluster is in stereo, from -1 (left) to 1, `(clusters,)`, if it is.
        spatial: The part of the centroids that stereo gave. Its axes hold in this segment only.
    """

    clusters: Clusters
    level: float
    octaves: Tensor
    classes: Tensor | None = None
    sides: Tensor | None = None
    spatial: Clusters | None = None

    @property
    def voice(self) -> Tensor:
        """The probability that each cluster is a voice."""
        return voice_share(self.classes, len(self.octaves))


def mean_octaves(weights: Tensor) -> Tensor:
    """The mean of log2 of the frequency under `(..., rows, frames)` weights."""
    by_row = weights.sum(-1).cpu() + 1e-20
    return by_row @ row_frequencies_hz().clamp(min=_LOWEST_HZ).log2() / by_row.sum(-1)


class SoundClusterer:
    """Works on sound alone.

    Args:
        scene: Its picture is not used.
        network: Its device is used.
        most: How many sources there can be.
        seed: Of k-means and of the pitch streams.
        views: Shifted passes of the network.
        pitch: Whether pitch streams are appended to the embeddings.
        stereo: Whether the differences between the channels are.
        nmf: Whether the sources' masks are refined by NMF.

    Attributes:
        sounds: Of the segments that were clustered, in order.
    """

    def __init__(
        self,
        scene: Scene,
        network: EmbeddingNetwork,
        most: int,
        seed: int,
        *,
        views: int,
        pitch: bool,
        stereo: bool,
        nmf: bool,
    ) -> None:
        self._nmf = nmf
        self._audio, self._network, self._most, self._views = scene.audio, network, most, views
        self._device, self._generator = network.warp.up.device, torch.Generator().manual_seed(seed)
        self._stereo = stereo_or_mono(scene.audio) if stereo and scene.audio.channels > 1 else None
        self._f0_hz, self.sounds = None, SoundStore(self._device)
        if pitch and most > 1:
            analysis = PitchAnalysis(scene.audio, PITCH_ANALYSIS, self._device)
            count = scene.source_count or min(most, analysis.source_count())
            self._f0_hz = analysis.by_sound(count, seed=seed).f0_hz if count > 1 else None

    def cluster(self, span_s: Sequence[float], store: MaskStore) -> Segment:
        """The clusters between two times. Their masks go to `store`."""
        sound = segment_sound(self._audio, span_s, self._device)
        self.sounds.append(sound)
        warp, power, level = self._network.warp, sound.power, sound.level
        embeddings, classes = embed(self._network, power, self._views)
        weights = bin_weights(warp, warp(power))
        if self._f0_hz is not None:
            mono = self._audio.mono(MASK_STFT.rate_hz, *span_s[:2]).to(self._device)
            magnitude = MASK_STFT(mono / (level or 1)).abs()
            f0_hz = self._f0_hz[:, round(span_s[0] / HOP_S) :]
            streams = pitch_masks(magnitude, f0_hz, power.shape[-1], HARMONIC_MASKS)
            embeddings = with_masks(embeddings, warp, power, *streams)
        directions, size = (
            segment_directions(self._stereo, span_s, self._device),
            embeddings.shape[-1],
        )
        if directions is not None:
            own_draws = torch.Generator().manual_seed(self._generator.initial_seed())
            first = find_clusters(embeddings, weights, own_draws, max(self._most, 2))
            refined, trust = directions.refine(warp.inverse(first.masks(embeddings)))
            embeddings = with_masks(embeddings, warp, power, refined, _STEREO_WEIGHT * trust)
        clusters = find_clusters(embeddings, weights, self._generator)
        store.append(masks := clusters.masks(embeddings))
        centroids, masses = clusters.centroids.cpu(), clusters.masses.cpu()
        held = masks.square() * weights
        segment = Segment(Clusters(centroids[:, :size], masses), level, mean_octaves(held))
        if classes is not None:
            shares = held.flatten(1).T
            segment = replace(segment, classes=centroids_of(classes.flatten(0, 1), shares).cpu())
        if directions is not None:
            sides = (trust * directions.sides(warp.inverse(masks))).cpu()
            segment = replace(segment, sides=sides, spatial=Clusters(centroids[:, size:], masses))
        return segment

    def source_masks(
        self,
        span_s: Sequence[float],
        power: Tensor,
        segment: Segment,
        masks: Tensor,
        shares: Tensor,
    ) -> Tensor:
        """`(sources, freq, frames)`.

        Args:
            span_s: Of the segment.
            power: Of its `segment_sound`.
            segment: Its clusters.
            masks: Of the clusters.
            shares: `(sources, clusters)`.
        """
        shares, warp = shares.to(masks), self._network.warp
        magnitude = power.sqrt()
        everyone = with_unclaimed(
            warp.inverse(torch.einsum("sc,cft->sft", shares, masks)), magnitude
        )
        if self._nmf and segment.voice @ segment.clusters.masses < _ALL_VOICE:
            everyone = refined_masks(everyone, magnitude, self._generator.initial_seed())
        directions = segment_directions(self._stereo, span_s, self._device)
        if directions is not None:
            claimed = everyone.sum(0)
            refined = directions.refine(everyone / (claimed + 1e-9))[0] * claimed
            everyone = everyone.lerp(refined, decidedness(shares, masks.mean((1, 2))))
        return everyone[: len(shares)]
