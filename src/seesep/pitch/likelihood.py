"""The peak and non-peak likelihood of Duan, Pardo and Zhang (2010), as look-up tables."""

import math

import torch
from torch import Tensor
from torch.distributions import Normal

from seesep.pitch.peaks import Peaks
from seesep.pitch.scale import HARMONICS, MIDI_ROWS, QUARTER_TONE, harmonic_offsets, hz_to_midi
from seesep.pitch.tables import LEVELS_DB, PitchTables

_INTERVAL_STEPS = 400  # per semitone; the narrowest part of the mistuning density spans several
_LOWEST_INTERVAL = -2  # semitones from a fundamental to a peak; lower peaks cannot belong to it
_COVER_STEPS = 20  # per semitone


class Likelihood:
    """Scores candidate fundamentals against the peaks of their frames.

    Up to a constant of the frame, the log-likelihood of a set of fundamentals is the sum over peaks
    of the set's largest `peak_gains`, plus the sum of the set's `missing_costs`.

    Args:
        tables: The learned distributions.
        like: Gives the device and dtype.
        amplitude_model: Whether a peak's level depends on its harmonic number.
        harmonic_prior: Weigh each explanation of a peak by how common its harmonic number is.
            Without it, a low pitch explains the partials of higher ones as well as they do.
        bandwidth_hz: Harmonics above this frequency cannot be missed.
    """

    def __init__(
        self,
        tables: PitchTables,
        like: Tensor,
        *,
        amplitude_model: bool,
        harmonic_prior: bool,
        bandwidth_hz: float,
    ) -> None:
        convert = like.new_tensor
        interval = torch.arange(_LOWEST_INTERVAL * _INTERVAL_STEPS, MIDI_ROWS * _INTERVAL_STEPS)
        interval = interval.to(like) / _INTERVAL_STEPS
        harmonic = torch.exp2(interval / 12).round().clamp_min(1)
        weights, means, deviations = convert(tables.mistuning)
        mistuning = (interval - 12 * torch.log2(harmonic))[:, None]
        log_density = (Normal(means, deviations).log_prob(mistuning) + weights.log()).logsumexp(1)
        self._mistuning_density = log_density.clamp_min(-40).exp()  # no slow subnormal numbers
        self._harmonic_index = harmonic.clamp_max(HARMONICS).long() - 1

        amplitude = convert(tables.amplitude)
        if not amplitude_model:
            amplitude = amplitude.sum(2, keepdim=True).expand_as(amplitude)
            amplitude = amplitude / amplitude.sum(0)
        self._amplitude = amplitude * (convert(tables.harmonic_share) if harmonic_prior else 1)
        share = float(tables.spurious_share)
        # By hand, as torch's MultivariateNormal takes most of a second to load what it needs.
        covariance = torch.as_tensor(tables.spurious_covariance).double().cpu()
        self._spurious_mean = convert(tables.spurious_mean)
        self._spurious_precision = covariance.inverse().to(like)
        self._log_odds_at_mean = (
            math.log(2 * math.pi * (1 - share) / share) + float(covariance.logdet()) / 2
        )
        self._log_undetected = torch.log1p(-convert(tables.detection))
        self._top_midi = float(hz_to_midi(torch.tensor(float(bandwidth_hz))))

    def peak_gains(self, peaks: Peaks, candidates: Tensor) -> Tensor:
        """Log-likelihood of each peak given each candidate, over that of its being spurious.

        That is ``log(1 + (1 - pi) p_d(d) p_a(a | f, h) / (pi N(a, f)))``.

        Args:
            peaks: ``(frames, peaks)``.
            candidates: Fundamentals in MIDI numbers, ``(frames, candidates)``.

        Returns:
            ``(frames, peaks, candidates)``, 0 for padding.
        """
        midi = peaks.midi.clamp_max(MIDI_ROWS - 1)
        level = peaks.level_db.clamp(1, LEVELS_DB)
        offsets = torch.stack([level, midi], -1) - self._spurious_mean
        log_odds = (
            self._log_odds_at_mean + (offsets @ self._spurious_precision * offsets).sum(-1) / 2
        )
        odds = log_odds.clamp_max(60).exp() * peaks.present
        by_harmonic = (
            self._amplitude[level.round().long() - 1, midi.round().long()] * odds[..., None]
        )

        peak_steps = ((midi - _LOWEST_INTERVAL) * _INTERVAL_STEPS).round().int()
        steps = peak_steps[:, :, None] - (candidates * _INTERVAL_STEPS).round().int()[:, None, :]
        flat = steps.clamp_min_(0).flatten()
        harmonic = self._harmonic_index.index_select(0, flat).view_as(steps)
        ratio = self._mistuning_density.index_select(0, flat).view_as(steps)
        return ratio.mul_(by_harmonic.gather(2, harmonic)).add_(1).log_()

    def missing_costs(self, peaks: Peaks, candidates: Tensor) -> Tensor:
        """Log-probability that the harmonics with no peak within a quarter tone went undetected.

        Returns:
            ``(frames, candidates)``, at most 0.
        """
        grid = torch.arange(int(self._top_midi * _COVER_STEPS) + 1).to(candidates) / _COVER_STEPS
        edges = peaks.midi.new_zeros(len(candidates), len(grid) + 1)
        for side in (-1, 1):
            cell = ((peaks.midi + side * QUARTER_TONE) * _COVER_STEPS).ceil().long()
            edges.scatter_add_(1, cell.clamp_max(len(grid)), torch.full_like(peaks.midi, -side))
        uncovered = (edges.cumsum(1) == 0).to(candidates.dtype)
        uncovered[:, -1] = 0  # stands for everything above the bandwidth

        harmonics = candidates[:, :, None] + harmonic_offsets(candidates)
        cells = (harmonics * _COVER_STEPS).round_().clamp_max_(len(grid)).long()
        missing = uncovered.gather(1, cells.flatten(1)).view_as(cells)
        rows = candidates.round().long().clamp_max(MIDI_ROWS - 1)
        return (missing * torch.nn.functional.embedding(rows, self._log_undetected)).sum(2)
