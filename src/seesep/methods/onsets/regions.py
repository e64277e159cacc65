"""Onset coincidence for real video: parts of each player, against each kind of sound.

Corners are lost when a stroke blurs, and in a mixture one source's onsets hide another's. So the
features are regions of dense flow, the sound is first split into a few kinds by NMF, and onsets
count by their strength. An object gets whole kinds of sound, pitched or not.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seesep.dsp import Stft, interpolate, ratio_masks
from seesep.media import Box
from seesep.methods.onsets.clock import CLOCK_HZ, to_steps
from seesep.methods.onsets.matching import match_likelihood
from seesep.methods.onsets.objects import SoundingObject
from seesep.methods.onsets.peaks import pick_peaks, running_median
from seesep.methods.onsets.settings import OnsetSettings
from seesep.methods.partitions import members, set_marginals
from seesep.methods.stems import Window, windows
from seesep.nmf import BetaNMF, Factorisation
from seesep.nmf.grouping import sound_groups, source_masks
from seesep.runtime.progress import track
from seesep.scene import Scene
from seesep.vision import tracking
from seesep.vision.motion import cues
from seesep.vision.synchrony import FRAME_S, acceleration, onset_coincidence, views_of
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.regions import GRID, cells_of_regions
from seesep.vision.tracking.segment_motion import SegmentMotion

STFT = Stft(16_000, 1024, round(16_000 * FRAME_S), "hamming")
_SEGMENT_S, _OVERLAP_S = 12.0, 1.0
_COMPONENTS_PER_KIND, _ITERATIONS = 8, 60
_COMPRESSION = 0.3
_WHOLE_NATS = 2.0  # for having all of the sound: a drum's kinds stay together in a doubt
_RESTS = 0.3  # the probability that an object is silent for a whole segment
# Measured: unrelated sound passes a likelihood ratio r in about this share, over r, of trials.
_CHANCE_RATIO = 0.45


@dataclass(frozen=True)
class _Split:
    """One segment as kinds of sound, and each player's evidence for each set of kinds."""

    fit: Factorisation
    kinds: Tensor
    evidence: Tensor


class RegionMatching:
    """Finds the sounding objects among the players of a scene.

    Attributes:
        players: Those of the sources: with boxes or a count all, and else those who beat chance.
        moves: Whether anything was seen to move.
    """

    def __init__(
        self, scene: Scene, settings: OnsetSettings, device: torch.device, seed: int
    ) -> None:
        self._scene, self._settings, self._device = scene, settings, device
        everyone = tracking.players(scene)
        self._cuts = windows(scene.duration_s, _SEGMENT_S, _OVERLAP_S) if everyone else []
        self._splits, moved = list[list[_Split]](), torch.zeros(len(everyone), dtype=torch.bool)
        seeds = range(seed * settings.restarts, (seed + 1) * settings.restarts)
        for cut in track(self._cuts, "Matching onsets"):
            magnitudes, segment_motion = self._segment(cut, everyone)
            moved[[piece.player for piece in segment_motion.pieces]] = True
            self._splits.append([_split(magnitudes, segment_motion, one) for one in seeds])
        p_values, self.moves = self._p_values(len(everyone)), bool(moved.any())
        is_insisted = scene.source_count is not None
        passes = (p_values <= settings.significance) | is_insisted
        self._kept = (passes & moved).nonzero()[:, 0].tolist()
        self._p_value = p_values[self._kept].tolist()
        self.players = [everyone[at] for at in self._kept]
        # Whoever moves is taken at the user's word; with two or more, they share all of the sound.
        self._has_rest = not (is_insisted and len(self._kept) > 1)

    def masks(self) -> Iterator[tuple[Window, Tensor]]:
        """Each segment's `(players, freq, frames)`, under `STFT`."""
        for cut, splits in zip(self._cuts, self._splits if self.players else [], strict=False):
            each = [
                source_masks(
                    one.fit.patterns,
                    one.fit.activations,
                    one.kinds @ self._shares(one).T.to(one.kinds),
                )
                for one in splits
            ]
            yield cut, ratio_masks(sum(each[1:], each[0]), power=2)[: len(self.players)]

    def objects(self, heard: Tensor) -> list[SoundingObject | None]:
        """For the audio onsets `(steps,)`. With boxes, one in which nothing moves has None."""
        count, clock_s = len(self.players), torch.arange(len(heard)).double() / CLOCK_HZ
        rises, jolts = torch.zeros(count + 1, len(heard)), torch.zeros(count, len(heard))
        best = [(0.0, 0.0, 0)] * count  # the highest standard score, its lag and its region
        for cut, masks in self.masks():
            magnitudes, segment_motion = self._segment(cut, self.players)
            power = torch.cat([masks, 1 - masks.sum(0, keepdim=True)]).square() * magnitudes**2
            own = _rises(power.sum(1)).cpu()
            during = (clock_s >= cut.start_s) & (clock_s <= cut.stop_s)
            fresh = power.sqrt().diff(dim=-1, prepend=power[..., :1] * 0).clamp(min=0).sum(1).cpu()
            rises[:, during] = interpolate(fresh, segment_motion.frames_s, clock_s[during])
            for at, frames, motion in segment_motion.pieces:
                _, scores, lags_s = onset_coincidence(own[at : at + 1, frames], motion[:2])
                axis, region, lag = map(
                    int, np.unravel_index(int(scores[0].abs().argmax()), scores.shape[1:])
                )
                score, times_s = float(scores[0, axis, region, lag]), segment_motion.times_s[frames]
                best[at] = max(best[at], (abs(score), float(lags_s[lag]), region))
                jolt = (math.copysign(1, score) * acceleration(motion[axis, region])).clamp(min=0)
                shown = (clock_s >= times_s[0]) & (clock_s <= times_s[-1])
                jolts[at, shown] = interpolate(jolt / (jolt.max() + 1e-12), times_s, clock_s[shown])
        owners, boxes = rises.argmax(0).to(heard.device), cues.players(self._scene)
        found = {
            at: self._object(
                place, boxes[at], heard & (owners == place), jolts[place], *best[place]
            )
            for place, at in enumerate(self._kept)
        }
        return [found.get(at) for at in (range(len(boxes)) if self._scene.boxes else self._kept)]

    def _segment(self, cut: Window, players: Sequence[Player]) -> tuple[Tensor, SegmentMotion]:
        sound = self._scene.audio.mono(STFT.rate_hz, cut.start_s, cut.stop_s)
        magnitudes = STFT((sound / (sound.abs().max() + 1e-30)).to(self._device)).abs()
        frames_s = cut.start_s + STFT.times_s(magnitudes.shape[-1]).double()
        return magnitudes, SegmentMotion.of(tracking.footage(self._scene), players, frames_s)

    def _p_values(self, count: int) -> Tensor:
        """From the likelihood ratio of each player, over all sets, restarts and segments."""
        nats = torch.zeros(count)
        for splits in self._splits:
            ratios = torch.stack([one.evidence[:, 1:] for one in splits]).exp().mean((0, 2))
            nats += (ratios if len(self._splits) == 1 else _RESTS + (1 - _RESTS) * ratios).log()
        return (_CHANCE_RATIO * count * (-nats).exp()).clamp(max=1)

    def _shares(self, split: _Split) -> Tensor:
        """Of each player and then of nobody in each kind, `(players + 1, kinds)`."""
        sets = members(split.kinds.shape[1])
        alone = split.evidence[self._kept][:, 1 << torch.arange(sets.shape[1])]
        scores = alone @ sets.T + _WHOLE_NATS * sets.mean(1) * self._has_rest
        # Each of them sounds somewhere, and so in a short clip they sound here.
        scores[:, 0] = -30.0 if len(self._splits) == 1 else 0.0
        nobody = sets.amax(1, keepdim=True).T * (0.0 if self._has_rest else -30.0)
        return set_marginals(torch.cat([scores, nobody])) @ sets

    def _object(
        self,
        place: int,
        box: Box,
        onsets: Tensor,
        jolts: Tensor,
        sigmas: float,
        lag_s: float,
        region: int,
    ) -> SoundingObject:
        settings, player = self._settings, self.players[place]
        threshold = 0.1 + running_median(jolts, to_steps(0.6))  # Eq. 5
        seen = pick_peaks(jolts, threshold, prune_radius=to_steps(settings.prune_s) - 1).to(
            onsets.device
        )
        cells = cells_of_regions(GRID)[region].view(GRID, GRID)
        x, y = (float(cells.sum(axis) @ (torch.arange(GRID) + 0.5)) / GRID for axis in (0, 1))
        shown = [one or box for one in player.track.boxes]
        points = [(one.x + x * one.w, one.y + y * one.h) for one in shown]
        return SoundingObject(
            onsets,
            seen,
            box,
            np.vstack([player.track.times_s, np.transpose(points)]),
            int(match_likelihood(seen[None], onsets, tolerance_s=settings.tolerance_s)),
            lag_s,
            sigmas,
            self._p_value[place],
            self._p_value[place] <= settings.significance,
            player.track,
        )


def _split(magnitudes: Tensor, segment_motion: SegmentMotion, seed: int) -> _Split:
    count = max(segment_motion.players, 2)
    solver = BetaNMF(_COMPONENTS_PER_KIND * count, extrapolate=True, iterations=_ITERATIONS)
    fit = solver(magnitudes, seed=seed)
    kinds = sound_groups(fit.patterns, fit.activations, count, rate_hz=STFT.rate_hz, seed=seed)
    power = (kinds.T @ (fit.patterns.norm(dim=0)[:, None] * fit.activations).square()).cpu()
    rises = _rises(
        interpolate(members(count) @ power, segment_motion.frames_s, segment_motion.times_s)
    )
    evidence = torch.zeros(segment_motion.players, 1 << count)
    for at, frames, motion in segment_motion.pieces:
        evidence[at] += onset_coincidence(rises[:, frames], motion[:2])[0]
    return _Split(fit, kinds, evidence)


def _rises(power: Tensor) -> Tensor:
    return views_of(power, power[:, None] ** _COMPRESSION)[2]
