import os
import tracemalloc

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

from seesep.dsp import resample
from seesep.errors import InputError, SeesepWarning
from seesep.media import Audio, open_recording, read_audio


def noise(*shape):
    return 0.2 * np.random.default_rng(0).standard_normal(shape).astype("f4")


def save(studio, name, samples, rate_hz=8000):
    """Exactly these samples, for each of the two readers."""
    if name.endswith("wav"):
        soundfile.write(studio.folder / name, samples.T, rate_hz, "FLOAT")
        return studio.folder / name
    layout = {1: "mono", 2: "stereo", 3: "3.0", 8: "7.1", 16: "hexadecagonal"}[len(samples)]
    return studio.film(name, None, "pcm_f32le", rate_hz=rate_hz, layout=layout, tracks=[samples])


@pytest.mark.parametrize("name", ["a.wav", "a.mka"])
@pytest.mark.parametrize(
    ("rate_hz", "channels"), [(8000, 16), (11_025, 8), (44_101, 3), (96_000, 2), (192_000, 1)]
)
def test_samples_arrive_unchanged_even_above_full_scale(studio, name, rate_hz, channels):
    samples = 10 * noise(channels, 5000)
    recording = open_recording(save(studio, name, samples, rate_hz))
    assert (recording.audio.rate_hz, recording.video) == (rate_hz, None)
    assert np.array_equal(recording.audio.read(), samples)


@pytest.mark.parametrize(("codec", "layout"), [("pcm_s16le", "7.1"), ("flac", "7.1")])
def test_many_integer_channels_keep_their_order(studio, codec, layout):
    samples = noise(8, 5000).clip(-0.9, 0.9)
    path = studio.film("wide.mka", None, codec, layout=layout, tracks=[samples])
    assert np.abs(read_audio(path).read().numpy() - samples).max() < 1e-4


@pytest.mark.parametrize("name", ["a.wav", "a.mka"])
def test_silence_and_invalid_samples(studio, name):
    silence = read_audio(save(studio, name, np.zeros((2, 4000), "f4")))
    assert silence.mono(16_000).equal(torch.zeros(8000))
    samples = noise(1, 4000)
    samples[0, [5, 6, 3000]] = np.nan, np.inf, -np.inf
    with pytest.warns(SeesepWarning, match="3 samples are NaN"):
        heard = read_audio(save(studio, name, samples)).read()
    assert np.array_equal(heard, np.nan_to_num(samples, posinf=0, neginf=0))
    samples[0, 1000:] = np.nan
    with pytest.raises(InputError, match="3002 of its samples are NaN"):
        read_audio(save(studio, name, samples))


@pytest.mark.parametrize("name", ["cut.wav", "cut.aiff"])
def test_a_plain_file_cut_short_says_so(studio, name):
    soundfile.write(studio.folder / name, noise(32_000), 8000)
    with pytest.warns(SeesepWarning, match=r"ends at 2\.0 s of 4\.0 s"):
        audio = read_audio(studio.cut(studio.folder / name, 0.5))
    assert audio.duration_s == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("size", [b"\xff\xff\xff\xff", b"\0\0\0\0"], ids=["piped", "unclosed"])
def test_a_wav_whose_length_was_never_written(studio, size):
    path = studio.folder / "stream.wav"
    soundfile.write(path, noise(8000), 8000)
    content = path.read_bytes()
    path.write_bytes(content[:4] + size + content[8:40] + size + content[44:])
    assert read_audio(path).samples == 8000


@pytest.mark.parametrize(
    ("name", "codec", "kind", "muxing"),
    [
        ("raw.aac", "aac", "adts", {}),
        ("headerless.mp3", "libmp3lame", "mp3", {"write_xing": "0"}),
        ("really mp3.wav", "libmp3lame", "mp3", {}),
    ],
)
def test_a_guessed_length_raises_no_alarm(studio, name, codec, kind, muxing):
    samples = np.concatenate([np.zeros((1, 48_000), "f4"), noise(1, 16_000)], 1)
    path = studio.film(
        name, None, codec, rate_hz=16_000, tracks=[samples], kind=kind, muxing=muxing
    )
    assert read_audio(path).duration_s == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("name", ["a.wav", "a.mka"])
def test_a_name_that_is_not_text(studio, name):
    path = studio.folder / os.fsdecode(b"caf\xe9 " + name.encode())
    try:
        save(studio, name, noise(1, 800)).rename(path)
    except OSError:
        pytest.skip("this file system takes only text")
    assert open_recording(path).audio.samples == 800


def test_mono_loses_neither_opposite_phase_nor_a_lone_channel():
    sound = torch.from_numpy(noise(4000))
    opposed = Audio.from_tensor(torch.stack([sound, -0.8 * sound]), 8000)
    assert torch.allclose(opposed.mono(), 0.9 * sound, atol=1e-6)
    lone = Audio.from_tensor(torch.stack([0 * sound, sound]), 8000)
    assert torch.allclose(lone.mono(), sound / 2)
    apart = torch.from_numpy(noise(2, 4000))
    assert torch.allclose(Audio.from_tensor(apart, 8000).mono(), apart.mean(0))


@given(
    st.sampled_from([8000, 44_100, 192_000]),
    st.sampled_from([8000, 11_025, 16_000]),
    st.integers(0, 1500),
    st.integers(1, 400),
)
def test_any_mono_excerpt_is_that_part_of_the_whole(from_hz, to_hz, first, count):
    sound = torch.from_numpy(noise(from_hz // 4))
    part = Audio.from_tensor(sound, from_hz).mono(to_hz, first / to_hz, (first + count) / to_hz)
    assert torch.allclose(part, resample(sound, from_hz, to_hz)[first : first + count], atol=1e-5)


def test_there_is_silence_around_the_sound():
    audio = Audio.from_tensor(torch.tensor([1.0, 2, 3]), 8000)
    audio.add(2, torch.ones(1, 2))
    assert audio.read(-2, 6).tolist() == [[0, 0, 1, 2, 4, 1, 0, 0]]
    assert not audio.read(-5, -1).any() and not audio.read(9, 12).any()


def test_a_long_gap_takes_no_memory():
    audio = Audio(48_000, 2)
    tracemalloc.start()
    audio.write(600 * 48_000, torch.ones(2, 10))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 1 << 20
    assert audio.read(600 * 48_000 - 1, 600 * 48_000 + 1).tolist() == [[0, 1], [0, 1]]
