import json

import av
import pytest
import torch

import seesep
from seesep.errors import ConfigError, SeesepWarning
from seesep.media import Audio, read_audio
from seesep.media.channels import stereo_or_mono
from seesep.media.sound_files import write_sound
from seesep.metrics.separation import si_sdr

pytestmark = pytest.mark.filterwarnings("error::seesep.errors.SeesepWarning")


def stream_of(path):
    with av.open(path) as container:
        stream = container.streams.audio[0]
        decoder = stream.codec_context
        return decoder.codec.canonical_name, decoder.rate, decoder.layout.name


@pytest.mark.parametrize(
    ("name", "suffix", "codec", "least_db"),
    [("wav16", "wav", "pcm_s16le", 65), ("flac", "flac", "flac", 90), ("mp3", "mp3", "mp3", 20)],
)
@pytest.mark.parametrize("level", [0.1, 3])
def test_each_format_holds_the_stems_and_never_clips(
    separation_of, tmp_path, recwarn, name, suffix, codec, least_db, level
):
    separation = separation_of(2, rate_hz=16_000, channels=2, level=level, video=None)
    seesep.save(separation, tmp_path, format=name)
    assert ["turned down by" in str(one.message) for one in recwarn] == [True] * (level > 1)
    assert stream_of(tmp_path / f"source_2.{suffix}")[:2] == (codec, 16_000)
    assert f'href="rest.{suffix}"' in (tmp_path / "report.html").read_text()
    assert (json.loads((tmp_path / "result.json").read_text())["stem_gain"] == 1) == (level < 1)
    stems = (separation.sources[1].audio, seesep.load_result(tmp_path).sources[1].audio)
    assert stems[1].samples == stems[0].samples
    assert stems[1].rms() == pytest.approx(stems[0].rms(), rel=0.06)
    assert si_sdr(*(stem.read() for stem in stems)).min() > least_db


def test_another_format_replaces_the_earlier_stems(separation_of, tmp_path):
    (tmp_path / "source_1.mp3").write_text("a copy that the user made")
    for name in ("flac", "wav"):
        seesep.save(separation_of(1, video=None), tmp_path, format=name, overwrite=True)
    assert not list(tmp_path.glob("*.flac")) and (tmp_path / "source_1.mp3").exists()


@pytest.mark.parametrize(("name", "channels"), [("ogg", 1), ("flac", 9)])
def test_a_format_that_cannot_hold_the_sound_is_refused(separation_of, tmp_path, name, channels):
    with pytest.raises(ConfigError, match="wav"):
        seesep.save(separation_of(channels=channels), tmp_path / "out", format=name)
    assert not list(tmp_path.iterdir())


def test_loud_videos_are_turned_down_together(separation_of, tmp_path):
    separation = separation_of(2, rate_hz=16_000, level=3)
    separation.sources[1].audio.write(0, separation.sources[1].audio.read() / 2)
    with pytest.warns(SeesepWarning, match="videos: turned down by 10.5 dB"):
        seesep.save(separation, tmp_path, videos=True)
    heard = [read_audio(tmp_path / f"source_{number}.mp4").read(0, 8000) for number in (1, 2)]
    assert si_sdr(separation.sources[0].audio.read(), heard[0]) > 20
    assert heard[0].norm() / heard[1].norm() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("layout", ["5.1", "5.1(side)", "7.1", "2.1"])
@pytest.mark.parametrize(("name", "suffix"), [("wav", "wav"), ("wav16", "wav"), ("flac", "flac")])
def test_a_layout_survives_writing_and_reading(tmp_path, layout, name, suffix):
    sound = 0.1 * torch.randn(av.AudioLayout(layout).nb_channels, 800)
    write_sound(tmp_path / f"a.{suffix}", Audio.from_tensor(sound, 8000), name, layout)
    again = read_audio(tmp_path / f"a.{suffix}")
    assert again.layout == layout
    torch.testing.assert_close(again.read(), sound, atol=1e-4, rtol=0)


@pytest.mark.parametrize("layout", ["5.1", "5.1(side)", "7.1", "quad"])
def test_the_downmix_is_ffmpegs(layout):
    sound = 0.1 * torch.randn(av.AudioLayout(layout).nb_channels, 800)
    frame = av.AudioFrame.from_ndarray(sound.T.reshape(1, -1).numpy(), "flt", layout)
    frame.rate = 8000
    (theirs,) = av.AudioResampler("fltp", "stereo", 8000).resample(frame)
    ours = stereo_or_mono(Audio.from_tensor(sound, 8000), layout).read()
    torch.testing.assert_close(ours, torch.from_numpy(theirs.to_ndarray()))


def test_surround_stems_keep_their_layout_and_their_videos_the_level(separation_of, tmp_path):
    separation = separation_of(1, rate_hz=16_000, channels=6)
    separation.scene.audio.layout = "5.1(side)"
    stem = separation.sources[0].audio
    stem.write(0, stem.read() * torch.eye(6)[2, :, None])
    with pytest.warns(SeesepWarning, match="videos: their 6 channels are mixed down"):
        seesep.save(separation, tmp_path, videos=True)
    assert (
        stream_of(tmp_path / "source_1.wav")[2]
        == stream_of(tmp_path / "rest.wav")[2]
        == "5.1(side)"
    )
    heard = read_audio(tmp_path / "source_1.mp4").read(0, 8000)
    assert len(heard) == 2 and heard.norm() == pytest.approx(float(stem.read().norm()), rel=0.05)
    with pytest.warns(SeesepWarning, match="mixed down to stereo"):
        seesep.save(separation, tmp_path / "mp3", format="mp3")
    assert stream_of(tmp_path / "mp3" / "source_1.mp3")[2] == "stereo"


def test_a_lossy_format_gets_a_decibel_of_headroom(separation_of, tmp_path):
    with pytest.warns(SeesepWarning, match="turned down by 0.9 dB"):
        seesep.save(
            separation_of(1, rate_hz=16_000, level=0.99, video=None), tmp_path, format="mp3"
        )


@pytest.mark.parametrize("channels", [3, 4, 6])
def test_channels_with_no_layout_have_the_same_downmix_after_flac(tmp_path, channels):
    sound = Audio.from_tensor(0.1 * torch.randn(channels, 800), 8000)
    write_sound(tmp_path / "a.flac", sound, "flac")
    mixes = (stereo_or_mono(one).read() for one in (sound, read_audio(tmp_path / "a.flac")))
    torch.testing.assert_close(*mixes)


@pytest.mark.parametrize("rate_hz", [8000, 11_025, 22_050, 24_000, 44_100])
def test_mp3_reads_back_at_its_length_and_in_step(tmp_path, rate_hz):
    sound = 0.3 * torch.sin((torch.arange(rate_hz // 2) / 200) ** 2 / (rate_hz / 8000))
    write_sound(tmp_path / "a.mp3", Audio.from_tensor(sound, rate_hz), "mp3")
    again = read_audio(tmp_path / "a.mp3").read()[0]
    assert len(again) == len(sound) and si_sdr(sound, again) > 15


def test_loudspeakers_that_wav_cannot_name_get_a_warning(separation_of, tmp_path):
    separation = separation_of(1, channels=4, video=None)
    separation.scene.audio.layout = "FL+FR+WL+WR"
    with pytest.warns(SeesepWarning, match="cannot name the loudspeakers"):
        seesep.save(separation, tmp_path)
