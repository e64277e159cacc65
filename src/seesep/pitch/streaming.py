"""Multi-pitch streaming by constrained clustering (Duan, Han and Pardo 2014; Dinesh et al. 2017).

Pitches lie on a grid ``(streams, frames)``, so every cannot-link (two pitches of one frame) always
holds. A must-link holds when a pitch and a near one in the next frame share a row. The swap set of
a pitch towards another stream is then a run of frames: it ends where neither row has a must-link.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

MUST_LINK_SEMITONES = 0.3
_LEAST_DECREASE = 1e-6  # guarantees that the search ends
_SCAN_FRAMES = 256
_LONG_FRAMES = 1000
_RANKING_FRAMES = 10_000
_RANKING_MARGIN = 0.99  # a smaller gain is no reason to leave the given order

_Scored = dict[frozenset[int], NDArray[np.bool_]]  # by pair of streams, and frame


def must_links(midi: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Whether each pitch continues into the next frame of its row, ``(..., frames - 1)``."""
    before, after = midi[..., :-1], midi[..., 1:]
    return (before > 0) & (after > 0) & (np.abs(after - before) < MUST_LINK_SEMITONES)


def deal_by_pitch(midi: Tensor, streams: int, playing: Tensor | None = None) -> Tensor:
    """The initial clustering: each frame's pitches, from high to low, go to streams 0, 1, ...

    Args:
        midi: ``(slots, frames)``, the most salient pitch first. Those beyond ``streams`` are lost.
        streams: Number of sources.
        playing: Who plays when, ``(streams, frames)``, the highest instrument first. Pitches go
            only to those who play (Algorithm 1), and to others only where pitches outnumber them.

    Returns:
        ``(streams, frames)``.
    """
    kept = torch.nn.functional.pad(midi[:streams], (0, 0, 0, max(streams - len(midi), 0)))
    if playing is None:
        return kept.sort(0, descending=True).values
    rank = torch.arange(streams, device=midi.device)[:, None]
    for_players = torch.where(rank < playing.sum(0), kept, 0)
    surplus = kept - for_players
    ordered = for_players.sort(0, descending=True).values + surplus
    players_first = (~playing).byte().argsort(dim=0, stable=True)
    return torch.zeros_like(kept).scatter_(0, players_first, ordered)


def rank_players(midi: Tensor, playing: Tensor) -> list[int]:
    """Guess the order of the players from the highest instrument to the lowest.

    Algorithm 1 is told this order. We take the one under which `deal_by_pitch` keeps each player's
    pitches closest together. Only rests tell orders apart, so without them the given one stays.

    Args:
        midi: ``(slots, frames)``, the most salient pitch first.
        playing: ``(players, frames)``.
    """
    step = max(midi.shape[1] // _RANKING_FRAMES, 1)
    midi, playing = midi[:, ::step], playing[:, ::step]

    def spread(order: list[int]) -> float:
        dealt = deal_by_pitch(midi, len(order), playing[order])
        centre = dealt.masked_fill(dealt == 0, torch.nan).nanmedian(1, keepdim=True).values
        return float(torch.where(dealt > 0, dealt - centre, 0).abs().sum())

    order = list(range(len(playing)))
    while len(order) > 1:
        best = min(_exchanges(order), key=spread)
        if spread(best) >= _RANKING_MARGIN * spread(order):
            break
        order = best
    return order


def _exchanges(order: list[int]) -> Iterator[list[int]]:
    for one, other in combinations(order, 2):
        yield [{one: other, other: one}.get(player, player) for player in order]


class Clustering:
    """Pitches assigned to streams, and the swaps that lower their timbre inconsistency (eq. 3).

    The search is sequential and works on the host. It changes ``midi`` and ``timbre`` in place.

    Args:
        midi: The initial clustering ``(streams, frames)``, 0 where a stream has no pitch.
        timbre: A vector for each pitch, ``(streams, frames, features)``, 0 where there is none.
        playing: Play/non-play labels ``(streams, frames)``, or None to allow every swap.
        playing_share: After a swap, at least this share of the frames of the swap set in which a
            stream has a pitch must be labelled as playing.
    """

    def __init__(
        self,
        midi: NDArray[np.float32],
        timbre: NDArray[np.float32],
        playing: NDArray[np.bool_] | None = None,
        *,
        playing_share: float = 0.5,
    ) -> None:
        self.midi, self.timbre = midi, timbre
        self._playing, self._playing_share = playing, playing_share
        self._sums = timbre.sum(1, dtype=np.float64)
        self._counts = (midi > 0).sum(1)
        self._linked = np.pad(must_links(midi), ((0, 0), (1, 1)))  # column t joins t - 1 and t

    def optimise(self, seed: int) -> None:
        """Sweep until no swap helps."""
        generator = np.random.default_rng(seed)
        while self.sweep(generator):
            pass

    def sweep(self, generator: np.random.Generator) -> int:
        """Visit the pitches in random order, make the best swap of each, and count the swaps.

        Pitches chained by must-links have the same swap sets, so only the first is visited. A
        long swap set is scored once a sweep: under a drone every note has the same one.
        """
        starts = np.argwhere((self.midi > 0) & ~self._linked[:, :-1])
        scored: _Scored = defaultdict(lambda: np.zeros(self.midi.shape[1], bool))
        visits = generator.permutation(starts).tolist()
        return sum(self._improve(stream, frame, scored) for stream, frame in visits)

    def swap_set(self, pair: list[int], frame: int) -> slice:
        """The frames of the swap set between two streams that holds their pitches at ``frame``."""
        one, other = self._linked[pair[0]], self._linked[pair[1]]
        ahead = _run_length(one[frame + 1 :], other[frame + 1 :])
        return slice(frame - _run_length(one[frame::-1], other[frame::-1]), frame + ahead + 1)

    def _improve(self, stream: int, frame: int, scored: _Scored) -> bool:
        best, most = None, _LEAST_DECREASE
        for other in range(len(self.midi)):
            pair = [stream, other]
            if other == stream or scored[frozenset(pair)][frame]:
                continue
            frames = self.swap_set(pair, frame)
            if frames.stop - frames.start > _LONG_FRAMES:
                scored[frozenset(pair)][frames] = True
            sounding = self.midi[pair, frames] > 0
            if not self._admissible(pair, frames, sounding[::-1]):
                continue
            held, count = self.timbre[pair, frames].sum(1, dtype=np.float64), sounding.sum(1)
            sums = self._sums[pair] + held[::-1] - held
            counts = self._counts[pair] + count[::-1] - count
            decrease = sum(map(_cohesion, sums, counts))
            decrease -= sum(map(_cohesion, self._sums[pair], self._counts[pair]))
            if decrease > most:
                best, most = (pair, frames, sums, counts), decrease
        if best is not None:
            self._swap(*best)
        return best is not None

    def _admissible(self, pair: list[int], frames: slice, sounding: NDArray[np.bool_]) -> bool:
        if self._playing is None:
            return True
        agreeing = (sounding & self._playing[pair, frames]).sum(1)
        return bool((agreeing >= self._playing_share * sounding.sum(1)).all())

    def _swap(
        self, pair: list[int], frames: slice, sums: NDArray[np.float64], counts: NDArray[np.int64]
    ) -> None:
        for grid in (self.midi, self.timbre):
            grid[pair, frames] = grid[pair[::-1], frames]
        self._sums[pair], self._counts[pair] = sums, counts
        start, stop = max(frames.start - 1, 0), min(frames.stop + 1, self.midi.shape[1])
        self._linked[pair, start + 1 : stop] = must_links(self.midi[pair, start:stop])


def _cohesion(total: NDArray[np.float64], count: int) -> float:
    """A stream's part in eq. 3, which is a constant less ``|sum|^2 / count`` for each stream."""
    return float(total @ total) / max(count, 1)


def _run_length(one: NDArray[np.bool_], other: NDArray[np.bool_]) -> int:
    """How long either stays true. Both end in false."""
    start = 0
    while (either := one[start : start + _SCAN_FRAMES] | other[start : start + _SCAN_FRAMES]).all():
        start += _SCAN_FRAMES
    return start + int(either.argmin())
