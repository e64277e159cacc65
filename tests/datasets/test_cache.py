import pickle
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from seesep.datasets.base import Solo
from seesep.datasets.common import cache
from seesep.datasets.common.cache import CacheSettings, prepare

SETTINGS = CacheSettings(rate_hz=8000, side_px=16, fps=2)
KILLED_IN_THE_SECOND_SOLO = """
import pickle, signal, sys
from pathlib import Path
from seesep.datasets.common.cache import prepare

replace = Path.replace
Path.replace = lambda partial, path: (
    signal.raise_signal(signal.SIGKILL)
    if path.name.endswith(".frames.npy") and any(path.parent.glob("*.frames.npy"))
    else replace(partial, path)
)
prepare(*pickle.load(sys.stdin.buffer))
"""


@pytest.fixture
def solos(tmp_path, write_solo):
    return [
        Solo(f"tone/{hz}", "tone", write_solo(tmp_path / f"{hz}.mkv", hz)) for hz in (200, 300, 400)
    ]


@pytest.fixture
def opened(monkeypatch):
    """The ids of the solos that were decoded."""
    ids, real = [], Solo.open
    monkeypatch.setattr(Solo, "open", lambda solo: ids.append(solo.id) or real(solo))
    return ids


def pitch_hz(prepared):
    return np.abs(np.fft.rfft(prepared.sound())).argmax() * SETTINGS.rate_hz / prepared.samples


def contents(root):
    return {path.name: path.read_bytes() for path in (root / SETTINGS.folder_name).iterdir()}


def test_the_cache_holds_each_solos_sound_and_frames(solos, tmp_path):
    ready = prepare(solos, tmp_path / "cache", SETTINGS).ready
    assert [pitch_hz(one) for one in ready] == [200, 300, 400]
    assert ready[0].frames().shape == (2, 16, 24, 3)
    assert ready[0].frames().mean((1, 2, 3)) == pytest.approx([80, 180], abs=3)


def test_broken_silent_and_pictureless_files_are_skipped_until_mended(solos, tmp_path, write_solo):
    solos[0].path.write_bytes(b"<html>not a video</html>")
    write_solo(solos[1].path, level=0)
    soundfile.write(tmp_path / "blind.wav", np.sin(np.arange(8000)), 8000)
    solos += [Solo("blind", "tone", tmp_path / "blind.wav"), Solo("gone", "tone", tmp_path / "x")]
    first = prepare(solos, tmp_path / "cache", SETTINGS)
    causes = ["not a video", "is silent", "has no picture", "no such file"]
    for (solo, message), cause in zip(first.skipped, causes, strict=True):
        assert message.startswith(str(solo.path)) and cause in message
    assert len(contents(tmp_path / "cache")) == 3 * len(first.ready) == 3

    write_solo(solos[0].path, 250)
    assert [pitch_hz(one) for one in prepare(solos, tmp_path / "cache", SETTINGS).ready] == [
        250,
        400,
    ]


def test_a_killed_run_goes_on_to_the_same_cache(solos, tmp_path, opened):
    prepare(solos, tmp_path / "whole", SETTINGS)
    job = pickle.dumps((solos, tmp_path / "killed", SETTINGS))
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_THE_SECOND_SOLO], input=job)
    assert killed.returncode == -signal.SIGKILL
    assert any(name.startswith(".partial") for name in contents(tmp_path / "killed"))
    opened.clear()
    prepare(solos, tmp_path / "killed", SETTINGS)
    assert opened == [solos[1].id, solos[2].id]
    assert contents(tmp_path / "killed") == contents(tmp_path / "whole")


@pytest.mark.parametrize("fault", ["new video", "cut array", "lost array", "[]", "{", "{}"])
def test_only_a_stale_or_damaged_entry_is_made_again(solos, tmp_path, write_solo, opened, fault):
    stem = prepare(solos, tmp_path / "cache", SETTINGS).ready[0].stem
    if fault == "new video":
        write_solo(solos[0].path, 250)
    elif fault == "cut array":
        stem.with_suffix(".sound.npy").write_bytes(b"\x93NUMPY")
    elif fault == "lost array":
        stem.with_suffix(".frames.npy").unlink()
    else:
        stem.with_suffix(".json").write_text(fault)
    solos[1].path.write_bytes(solos[1].path.read_bytes())  # a new date is no change
    opened.clear()
    again = prepare(solos, tmp_path / "cache", SETTINGS).ready[0]
    assert opened == [solos[0].id]
    assert (pitch_hz(again), len(again.frames())) == (250 if fault == "new video" else 200, 2)


def test_a_change_at_the_end_of_a_file_changes_its_fingerprint(tmp_path):
    for name in "ab":
        (tmp_path / name).write_bytes(bytes(1 << 19) + name.encode())
    assert cache.fingerprint(tmp_path / "a") != cache.fingerprint(tmp_path / "b")


def test_two_workers_make_the_same_cache_as_none(solos, tmp_path, opened):
    solos.append(Solo("broken", "tone", shutil.copy(__file__, tmp_path / "broken.mp4")))
    alone = prepare(solos, tmp_path / "alone", SETTINGS)
    opened.clear()
    together = prepare(solos, tmp_path / "together", SETTINGS, workers=2)
    assert not opened  # in this process
    assert together.skipped == alone.skipped and len(alone.skipped) == 1
    assert contents(tmp_path / "together") == contents(tmp_path / "alone")
