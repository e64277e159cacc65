import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from seesep.fusion.hearing import WEIGHTS_FILE, shipped_ear
from seesep.nets.ear import Ear
from seesep.training.ear import effects
from seesep.training.ear.__main__ import main
from seesep.training.ear.bank import SAMPLES, Bank
from seesep.training.ear.fitting import ear_loss, fit_ear
from seesep.training.ear.players import _melody
from seesep.training.ear.songs import random_song

SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")


@pytest.fixture(scope="module")
def bank():
    rng, makers = (
        np.random.default_rng(1),
        2 * [effects.impacts, effects.calls, effects.engine, effects.texture],
    )
    sounds = np.stack([effects.recorded(make(SAMPLES, rng), rng) for make in makers])
    return Bank(torch.from_numpy(sounds).half(), torch.arange(8) % 4, torch.zeros(0, 3))


def loss_of(ear, bank):
    with torch.no_grad():
        return ear_loss(
            ear, bank.mixtures(6, 64, np.random.default_rng(5)), torch.Generator().manual_seed(0)
        )


def test_training_lowers_the_loss_and_the_shipped_ear_is_far_lower_still(bank):
    torch.manual_seed(0)
    ear = Ear()
    before = loss_of(ear, bank)
    assert np.isfinite(list(fit_ear(ear, bank, 6, 0))).all()
    assert (
        before > loss_of(ear.train(), bank) > loss_of(shipped_ear(torch.device("cpu")), bank) + 0.3
    )
    assert WEIGHTS_FILE.stat().st_size < 10e6


def test_a_bands_players_stay_together_in_a_mixture(bank, monkeypatch):
    monkeypatch.setattr("seesep.training.ear.bank._BAND_CHANCE", 1)
    band = bank._replace(bands=torch.tensor([[1, 1, 1]]))
    spectra = band.mixtures(6, 64, np.random.default_rng(0))
    pairs = [item[:2] for item in spectra if item[1].abs().any()]
    assert pairs
    for first, second in pairs:  # one sound through two equalisers keeps its phases
        assert (first * second.conj()).angle().abs().max() < 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_a_melody_keeps_to_its_songs_key_and_beat(seed):
    rng = np.random.default_rng(seed)
    song = random_song(rng)
    starts = [(at_s, one.note) for at_s, one in _melody(7, song, rng) if one.type == "note_on"]
    assert {(note - song.tonic) % 12 for _, note in starts} <= {0, 2, 4, 5, 7, 9, 11}
    beats = (np.array([at_s for at_s, _ in starts]) - song.start_s) / (song.beat_s / 4)
    assert np.median(abs(beats - beats.round())) * song.beat_s / 4 < 0.03


def test_drawn_bins_get_the_vectors_that_all_bins_do_on_any_device():
    ear, power = shipped_ear(torch.device("cpu")), torch.rand(1, 192, 21)
    bins = torch.tensor([[0, 20, 21, 4031]])
    torch.testing.assert_close(ear(1e6 * power, bins), ear(power)[:, bins[0]], atol=1e-4, rtol=0)
    assert Ear().to("meta")(power.to("meta")).shape == (1, 192 * 21, 24)


@pytest.mark.skipif(
    not (SOUNDFONT.exists() and all(map(shutil.which, ["fluidsynth", "espeak-ng", "flite"]))),
    reason="needs fluidsynth, its General MIDI soundfont, espeak-ng and flite",
)
def test_the_recipe_writes_weights_that_load(tmp_path):
    main(
        [
            str(SOUNDFONT),
            "-o",
            str(tmp_path / "ear.pt"),
            "--sounds",
            "7",
            "--steps",
            "1",
            "--float32",
        ]
    )
    stored, shipped = (
        torch.load(path, weights_only=True) for path in (tmp_path / "ear.pt", WEIGHTS_FILE)
    )
    assert {key: value.shape for key, value in stored.items()} == {
        key: value.shape for key, value in shipped.items()
    }
