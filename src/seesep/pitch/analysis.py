"""From a recording to one pitch stream per source, by sound alone or by who is seen playing.

Sound is read block by block. What is kept in memory grows by about 25 kB per second and source.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, model_validator
from torch import Tensor

from seesep.config import Settings
from seesep.media import Audio
from seesep.pitch.counting import count_voices, own_shares, prominence_db
from seesep.pitch.frames import BLOCK_FRAMES, frame_count
from seesep.pitch.likelihood import Likelihood
from seesep.pitch.notes import clean_streams
from seesep.pitch.peaks import HIGHEST_HZ, LOWEST_MIDI, Peaks, peak_blocks
from seesep.pitch.refinement import refine
from seesep.pitch.scale import midi_to_hz
from seesep.pitch.search import (
    candidate_pitches,
    clear_pitches,
    estimate_polyphony,
    greedy_search,
)
from seesep.pitch.streaming import Clustering, deal_by_pitch, rank_players
from seesep.pitch.tables import load_tables, shipped_tables
from seesep.pitch.timbre import harmonic_structure, uniform_discrete_cepstrum
from seesep.runtime.array_file import ArrayFile
from seesep.runtime.progress import track

_TIMBRES = {"harmonic": harmonic_structure, "cepstrum": uniform_discrete_cepstrum}


class PitchSettings(Settings):
    """See `configs/method/pitch_streams.yaml`."""

    tables: Path | None
    window_samples: int = Field(ge=512, le=8192)
    silence_rms: NonNegativeFloat
    least_prominence_db: NonNegativeFloat
    lowest_midi: float = Field(ge=LOWEST_MIDI)
    highest_midi: float = Field(le=127)
    candidate_peaks: int = Field(ge=1, le=40)
    amplitude_model: bool
    harmonic_prior: bool
    most_pitches: int = Field(ge=1, le=32)
    polyphony_threshold: float = Field(ge=0, le=1)
    refinement_frames: NonNegativeInt = Field(le=100)
    timbre: Literal["harmonic", "cepstrum"]
    playing_share: float = Field(ge=0, le=1)
    infer_order: bool
    gap_s: NonNegativeFloat
    shortest_note_s: NonNegativeFloat

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        if self.lowest_midi >= self.highest_midi:
            raise ValueError("lowest_midi must be below highest_midi")
        return self


@dataclass(frozen=True)
class Streams:
    """Pitches in Hz on the 10 ms clock, 0 for none.

    Attributes:
        estimates_hz: What multi-pitch estimation found, ``(slots, frames)`` in no order.
        f0_hz: Those pitches by source and cleaned up, ``(sources, frames)``.
    """

    estimates_hz: Tensor
    f0_hz: Tensor


class PitchAnalysis:
    """Searches a recording's frames once, and streams them under any assumption on who plays."""

    def __init__(
        self, audio: Audio, settings: PitchSettings, device: torch.device | None = None
    ) -> None:
        self._settings, self._device, self._peaks = settings, device, ArrayFile()
        likelihood = Likelihood(
            load_tables(settings.tables)
            if settings.tables
            else shipped_tables(settings.window_samples),
            torch.empty(0, device=device),
            amplitude_model=settings.amplitude_model,
            harmonic_prior=settings.harmonic_prior,
            bandwidth_hz=min(audio.rate_hz / 2, HIGHEST_HZ),
        )
        self._found = torch.zeros(settings.most_pitches, frame_count(audio))
        self._rises, self._shares = torch.zeros(2, *self._found.shape)
        blocks = peak_blocks(
            audio,
            window_samples=settings.window_samples,
            silence_rms=settings.silence_rms,
            device=device,
        )
        count = math.ceil(frame_count(audio) / BLOCK_FRAMES)
        for frames, peaks in track(blocks, "Estimating pitches", count):
            self._peaks.append(torch.stack(list(vars(peaks).values())).cpu().numpy())
            candidates = candidate_pitches(
                peaks,
                lowest_midi=settings.lowest_midi,
                highest_midi=settings.highest_midi,
                per_rule=settings.candidate_peaks,
            )
            candidates *= prominence_db(peaks)[:, None] >= settings.least_prominence_db
            found, rises = greedy_search(likelihood, peaks, candidates, settings.most_pitches)
            self._found[:, frames], self._rises[:, frames] = found, rises
            self._shares[:, frames] = own_shares(peaks, found)

    def source_count(self) -> int:
        """How many sources seem to play; 0 for silence or noise."""
        return count_voices(self._found, self._rises, self._shares)

    def share_beyond(self, voices: int) -> float:
        """The share of the sound's energy that needs more than so many pitches in a frame."""
        return float(self._shares[voices:].sum() / self._shares.sum().clamp_min(1e-9))

    def heard_voices(self) -> Tensor:
        """How many voices are clearly heard in each frame, ``(frames,)``."""
        return clear_pitches(self._rises)

    def by_sound(self, sources: int, *, seed: int = 0) -> Streams:
        """Stream from the sound alone, the source with the highest pitches first."""
        polyphony = estimate_polyphony(self._found, self._rises, self._settings.polyphony_threshold)
        estimates = self._estimate(polyphony.clamp_max(sources))
        midi = self._stream(deal_by_pitch(estimates, sources), None, seed)
        height = midi.sum(1) / (midi > 0).sum(1).clamp_min(1)
        order = height.argsort(descending=True, stable=True)
        return Streams(midi_to_hz(estimates), midi_to_hz(midi[order]))

    def by_sight(self, playing: Tensor, *, seed: int = 0) -> Streams:
        """Stream as Dinesh et al. (2017) do, in sections 2.2.2 and 2.3.2.

        Args:
            playing: Who is seen playing, boolean ``(sources, frames)``. Stream k is player k's.
            seed: Orders the search for swaps.
        """
        estimates = self._estimate(playing.sum(0))
        order = list(range(len(playing)))
        if self._settings.infer_order:
            order = rank_players(estimates, playing)
        dealt = torch.empty(playing.shape)
        dealt[order] = deal_by_pitch(estimates, len(playing), playing[order])
        return Streams(midi_to_hz(estimates), midi_to_hz(self._stream(dealt, playing, seed)))

    def _estimate(self, polyphony: Tensor) -> Tensor:
        kept = self._found * (torch.arange(len(self._found))[:, None] < polyphony)
        return refine(kept, radius_frames=self._settings.refinement_frames)

    def _stream(self, midi: Tensor, playing: Tensor | None, seed: int) -> Tensor:
        settings = self._settings
        if len(midi) > 1:
            Clustering(
                midi.numpy(),
                self._timbre(midi).numpy(),
                None if playing is None else playing.numpy(),
                playing_share=settings.playing_share,
            ).optimise(seed)
        return clean_streams(midi, gap_s=settings.gap_s, shortest_note_s=settings.shortest_note_s)

    def _timbre(self, midi: Tensor) -> Tensor:
        describe, timbre = _TIMBRES[self._settings.timbre], torch.empty(0)
        for frames, peaks in self._kept_peaks():
            block = describe(peaks, midi[:, frames].to(self._device))
            if frames.start == 0:
                timbre = torch.empty(*midi.shape, block.shape[2])
            timbre[:, frames] = block
        return timbre

    def _kept_peaks(self) -> Iterator[tuple[slice, Peaks]]:
        first = 0
        for stored in track(self._peaks, "Describing timbres"):
            frames = slice(first, first := first + stored.shape[1])
            yield frames, Peaks(*torch.from_numpy(stored).to(self._device))
