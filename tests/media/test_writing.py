import ctypes
import hashlib
import os
import platform
import subprocess
import sys

import av
import numpy as np
import pytest
import soundfile
import torch

from seesep.media import (
    Audio,
    Box,
    copy_video,
    open_recording,
    open_video,
    write_video,
    write_wav,
)
from seesep.media.video import Pictures

FILL_NEW_MEMORY = -6  # glibc's M_PERTURB


def sweep(studio, seconds, rate_hz=48_000):
    return Audio.from_tensor(torch.from_numpy(studio.sweep(seconds, rate_hz)), rate_hz)


def test_wav_is_exact_and_holds_no_date(tmp_path):
    samples = 3 * torch.randn(3, 1000, generator=torch.Generator().manual_seed(0))
    write_wav(tmp_path / "a.wav", Audio.from_tensor(samples, 8000))
    assert np.array_equal(soundfile.read(tmp_path / "a.wav", dtype="float32")[0].T, samples)
    assert b"PEAK" not in (tmp_path / "a.wav").read_bytes()


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.webm"])
@pytest.mark.parametrize("rate_hz", [11_025, 48_000])
def test_a_written_video_reads_back_in_step(studio, name, rate_hz):
    pictures = Pictures(lambda number: studio.picture(number, (65, 49)), 25, 25)
    write_video(studio.folder / name, pictures.frames(), sweep(studio, 1, rate_hz), fps=25)
    recording = open_recording(studio.folder / name)
    audio, frames = recording.audio, list(recording.video.frames())
    assert abs(studio.lag(audio.mono(), studio.sweep(1, audio.rate_hz))) <= 1
    assert [studio.number(frame.pixels) for frame in frames] == list(range(25))
    assert [frame.time_s for frame in frames] == pytest.approx(np.arange(25) / 25, abs=0.0015)
    assert frames[0].pixels[10, 10].tolist() == pytest.approx([255, 0, 0], abs=8)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc's mallopt")
@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.webm"])
@pytest.mark.parametrize("size", [(96, 96), (320, 180)])
def test_a_video_does_not_depend_on_stale_memory_or_on_the_cores(studio, name, size):
    pictures = Pictures(lambda number: studio.picture(number, size), 25, 25)
    mallopt, cores, digests = ctypes.CDLL(None).mallopt, os.sched_getaffinity(0), set()
    try:
        for filler in range(1, 256, 23):
            mallopt(FILL_NEW_MEMORY, filler)
            os.sched_setaffinity(0, cores if filler % 2 else {min(cores)})
            write_video(studio.folder / name, pictures.frames(), sweep(studio, 0.2), fps=25)
            digests.add(hashlib.sha256((studio.folder / name).read_bytes()).hexdigest())
    finally:
        mallopt(FILL_NEW_MEMORY, 0)
        os.sched_setaffinity(0, cores)
    assert len(digests) == 1


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("a.mp4", {"sound": "aac"}),
        ("a.mkv", {"offset_s": 37}),
        ("open groups.mkv", {"options": {"x264-params": "open-gop=1"}}),
    ],
)
@pytest.mark.parametrize("start_s", [0, 1.2])
def test_a_copied_picture_is_the_same_picture(studio, name, form, start_s):
    video = open_recording(studio.film(name, **form), start_s=start_s, duration_s=0.6).video
    assert copy_video(studio.folder / "copy.mp4", video, sweep(studio, 0.6))
    copied = open_recording(studio.folder / "copy.mp4", duration_s=0.6)
    assert studio.lag(copied.audio.mono(), studio.sweep(0.6, 48_000)) == 0
    pairs = list(zip(copied.video.frames(), video.frames(), strict=True))
    assert len(pairs) == 15
    for ours, theirs in pairs:
        assert ours.time_s == pytest.approx(theirs.time_s, abs=1e-3)
        assert np.array_equal(ours.pixels, theirs.pixels)


def test_a_copy_keeps_the_rotation(studio):
    def rotate(file):
        file.streams.video[0].set_display_rotation(90)

    if not hasattr(av.VideoStream, "set_display_rotation"):
        pytest.skip("this PyAV cannot write a rotation")
    video = open_video(studio.film("phone.mp4", sound=None, seconds=0.2, prepare=rotate))
    assert copy_video(studio.folder / "copy.mp4", video, None)
    assert open_video(studio.folder / "copy.mp4").size == video.size == (48, 64)


def test_what_players_may_not_show_is_not_copied(studio):
    videos = [
        open_video(studio.film("other codec.mkv", "mpeg4")),
        open_video(studio.film("full colour.mkv", pix_fmt="yuv444p")),
        open_video(studio.film("late.mkv", numbers=range(20, 50))),
        open_video(studio.film("plain.mkv")).crop(Box(0, 0, 8, 8)),
    ]
    before = set(studio.folder.iterdir())
    assert not any(copy_video(studio.folder / "copy.mp4", video, None) for video in videos)
    assert set(studio.folder.iterdir()) == before


def test_a_sound_that_follows_digital_silence_is_encoded_in_finite_time(tmp_path):
    script = """
import numpy as np, pathlib, torch
from seesep.media import Audio, Frame, write_video
sound = np.append(np.zeros(48_000), 0.1 * np.random.default_rng(0).standard_normal(16_000))
frames = [Frame(0, np.zeros((8, 8, 3), "u1"))]
audio = Audio.from_tensor(torch.tensor(sound), 22_050)
write_video(pathlib.Path("a.mp4"), frames, audio, fps=1)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=60, check=True)
    assert open_recording(tmp_path / "a.mp4").audio.read(48_000, 64_000).std() > 0.05
