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

SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")


@pytest.fixture(scope="module")
def bank():
    rng, makers = (
        np.random.default_rng(1),
        2 * [effects.impacts, effects.calls, effects.engine, effects.texture],
    )
    sounds = np.stack([effects.recorded(make(SAMPLES, rng), rng) for make in makers])
    return Bank(torch.from_numpy(sounds).half(), torch.arange(8) % 4)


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


def test_drawn_bins_get_the_vectors_that_all_bins_do_on_any_device():
    ear, power = shipped_ear(torch.device("cpu")), torch.rand(1, 192, 21)
    bins = torch.tensor([[0, 20, 21, 4031]])
    torch.testing.assert_close(ear(1e6 * power, bins), ear(power)[:, bins[0]], atol=1e-4, rtol=0)
    assert Ear().to("meta")(power.to("meta")).shape == (1, 192 * 21, 24)


@pytest.mark.skipif(
    not (SOUNDFONT.exists() and shutil.which("fluidsynth") and shutil.which("espeak-ng")),
    reason="needs fluidsynth, its General MIDI soundfont and espeak-ng",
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
