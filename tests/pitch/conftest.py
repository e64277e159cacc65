import pytest
import torch

from seesep.config import preset_config
from seesep.pitch.analysis import PitchSettings
from seesep.pitch.scale import HOP_SAMPLES, RATE_HZ, midi_to_hz


@pytest.fixture(scope="session")
def settings():
    return PitchSettings.parse(preset_config("pitch_streams")["pitch"])


@pytest.fixture(scope="session")
def voice():
    """Sounds a pitch track (MIDI by frame, 0 for a rest) with partials falling as h ** -slope."""

    def play(midi, slope=1.0, odd_only=False, highest=24):
        hz = midi_to_hz(torch.as_tensor(midi).double()).repeat_interleave(HOP_SAMPLES)
        harmonic = torch.arange(1, highest + 1, 2 if odd_only else 1)[:, None]
        phase = 2 * torch.pi * hz.cumsum(0) / RATE_HZ
        partials = torch.sin(harmonic * phase + harmonic**2) * (harmonic * hz < 10_000)
        return (0.05 * (partials / harmonic**slope).sum(0) * (hz > 0)).float()

    return play
