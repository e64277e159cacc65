"""Peaks, likelihood, search and refinement, against the equations written out as loops."""

import math

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal, norm

from seesep.dsp import resample
from seesep.media import Audio
from seesep.pitch import frames as framing
from seesep.pitch import refinement
from seesep.pitch.analysis import PitchAnalysis
from seesep.pitch.likelihood import Likelihood
from seesep.pitch.peaks import peak_blocks
from seesep.pitch.scale import RATE_HZ, hz_to_midi
from seesep.pitch.search import candidate_pitches, estimate_polyphony, greedy_search
from seesep.pitch.tables import shipped_tables
from seesep.pitch.yin import yin


def heard(waveform, rate_hz=RATE_HZ):
    return Audio.from_tensor(waveform, rate_hz)


def first_peaks(waveform):
    return next(peak_blocks(heard(waveform), window_samples=4096, silence_rms=0.075))[1]


def log_likelihood(midi, level_db, pitches, prior):
    tables, total = shipped_tables(), 0.0
    spurious = multivariate_normal(tables.spurious_mean, tables.spurious_covariance)
    weights, means, deviations = tables.mistuning
    for frequency, level in zip(midi, np.clip(level_db, 1, 80), strict=True):
        best = 0.0
        for pitch in pitches:
            h = max(1, round(2 ** ((frequency - pitch) / 12)))
            mistuned = weights @ norm.pdf(frequency - pitch - 12 * math.log2(h), means, deviations)
            loud = tables.amplitude[round(level) - 1, round(frequency), min(h, 50) - 1]
            share = tables.harmonic_share[min(h, 50) - 1] if prior else 1
            best = max(best, mistuned * loud * share)
        pi = tables.spurious_share
        total += math.log((1 - pi) * best + pi * spurious.pdf([level, frequency]))
    for pitch in pitches:
        for h in range(1, 51):
            place = pitch + 12 * math.log2(h)
            if place < 135.07 and np.abs(midi - place).min() > 0.5:
                total += math.log(1 - tables.detection[round(pitch), h - 1])
    return total


def test_a_sinusoid_peaks_at_its_frequency_and_at_the_level_of_unit_rms():
    peaks = first_peaks(
        0.2 + 0.01 * torch.sin(2 * torch.pi * 452.3 * torch.arange(22_050) / RATE_HZ)
    )
    top = peaks.level_db[25].argmax()
    assert peaks.midi[25, top] == pytest.approx(69 + 12 * math.log2(452.3 / 440), abs=0.002)
    assert peaks.level_db[25, top] == pytest.approx(20 * math.log10(0.54 * 2048 / 2**0.5), abs=0.05)


@pytest.mark.parametrize("prior", [False, True])
def test_the_greedy_rises_add_up_to_the_likelihood(voice, prior, monkeypatch):
    for steps in ("_COVER_STEPS", "_INTERVAL_STEPS"):  # so fine that rounding plays no part
        monkeypatch.setattr(f"seesep.pitch.likelihood.{steps}", 3000)
    peaks = first_peaks(voice([55.1] * 30) + voice([64.0] * 30, 1.5))
    options = {"amplitude_model": True, "harmonic_prior": prior, "bandwidth_hz": 20_000}
    likelihood = Likelihood(shipped_tables(), peaks.midi, **options)
    candidates = candidate_pitches(peaks, lowest_midi=28, highest_midi=96)
    pitches, rises = (part[:, 15] for part in greedy_search(likelihood, peaks, candidates, 3))
    own = [field[15][peaks.present[15]].double().numpy() for field in (peaks.midi, peaks.level_db)]
    values = [log_likelihood(*own, pitches[:count].tolist(), prior) for count in range(4)]
    np.testing.assert_allclose(rises, np.diff(values), atol=0.3)
    assert pitches[:2].sort().values.tolist() == pytest.approx([55.1, 64.0], abs=0.05)


def test_polyphony_is_the_fewest_pitches_that_bring_most_of_the_rise():
    rises = torch.tensor([[500, 80, 10, 10], [500, 80, 7, 13], [500, -3, -4, -5], [0, 0, 0, 0.0]]).T
    pitches = torch.tensor([60.0, 60, 60, 0]).expand(4, 4)
    assert estimate_polyphony(pitches, rises, 0.88).tolist() == [3, 4, 1, 0]


def test_refinement_mends_a_gap_and_an_intruder_but_keeps_a_frames_own_pitch():
    midi = torch.tensor([[60.1], [67.0], [0.0]]).repeat(1, 40)
    midi[0, 10], midi[0, 20], midi[2, 30], midi[1, 5] = 0, 72.0, 50.0, 67.3
    refined = refinement.refine(midi, radius_frames=9).sort(0).values
    wanted = torch.tensor([[0.0], [60.1], [67.0]]).repeat(1, 40)
    wanted[2, 5] = 67.3
    torch.testing.assert_close(refined, wanted)


def test_block_edges_leave_no_trace(voice, monkeypatch):
    midi = torch.randint(58, 64, (3, 90), generator=torch.Generator().manual_seed(0)).float()
    audio = heard(resample(voice([57.0] * 70 + [59.0] * 70), RATE_HZ, 16_000), 16_000)

    def results():
        cut = torch.cat([block for _, block in framing.framed_blocks(audio, 2048)])
        return refinement.refine(midi, radius_frames=9), cut

    whole = results()
    monkeypatch.setattr(refinement, "_BLOCK_FRAMES", 25)
    monkeypatch.setattr(framing, "_READ_FRAMES", 64)
    torch.testing.assert_close(results(), whole)


@pytest.mark.parametrize("chord", [[28.0], [31.0, 57.2], [48.0, 55.0, 64.0], [93.0]])
def test_chords_from_the_double_bass_up_are_found_and_counted(voice, settings, chord):
    analysis = PitchAnalysis(heard(sum(voice([note] * 50) for note in chord)), settings)
    assert analysis.source_count() == len(chord)
    found = hz_to_midi(analysis.by_sound(len(chord)).f0_hz)[:, 10:40]
    assert (found - torch.tensor(chord[::-1])[:, None]).abs().max() < 0.4


@pytest.mark.parametrize(("rate_hz", "gain"), [(8_000, 1.0), (48_000, 1e-4)])
def test_rate_and_level_do_not_matter(voice, settings, rate_hz, gain):
    sound = resample(gain * (voice([52.0] * 50) + voice([73.0] * 50)), RATE_HZ, rate_hz)
    found = hz_to_midi(PitchAnalysis(heard(sound, rate_hz), settings).by_sound(2).f0_hz)
    assert found[:, 25].tolist() == pytest.approx([73, 52], abs=0.1)


@pytest.mark.parametrize("sound", [torch.zeros(8820), torch.zeros(1), torch.full((8820,), 0.3)])
def test_silence_has_no_sources_and_no_pitch(settings, sound):
    analysis = PitchAnalysis(heard(sound), settings)
    assert analysis.source_count() == 0
    assert not analysis.by_sound(2).f0_hz.any()


def test_yin_follows_a_slide_and_hears_no_pitch_in_noise(voice):
    slide = torch.linspace(50, 52, 60)
    np.testing.assert_allclose(hz_to_midi(yin(heard(voice(slide))))[6:54], slide[6:54], atol=0.1)
    assert not yin(heard(torch.randn(8820, generator=torch.Generator().manual_seed(0)))).any()
