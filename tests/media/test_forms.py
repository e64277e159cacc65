"""One scene as cameras, editors, broadcasters and downloaders save it."""

import json
import shutil
import struct
import subprocess
from fractions import Fraction

import av
import numpy as np
import pytest

from seesep.errors import InputError, SeesepWarning
from seesep.media import open_recording, open_video, read_audio

FORMS = {
    "plain.mkv": {},
    "aac stereo.mp4": {"sound": "aac", "layout": "stereo"},
    "Süß, take=2 [final] 二重奏 <b>%d.MOV": {"sound": "pcm_s24le", "kind": "mov"},
    "download.webm": {"picture": "libvpx-vp9", "sound": "libopus"},
    "hevc 10 bit.mp4": {
        "picture": "libx265",
        "pix_fmt": "yuv420p10le",
        "sound": "aac",
        "size": (64, 64),
    },
    "variable rate.mkv": {"numbers": [*range(0, 24, 3), *range(24, 50)]},
    "sixty fps.mp4": {"fps": 60, "sound": "aac"},
    "ntsc.mp4": {"fps": Fraction(30_000, 1001), "sound": "aac", "rate_hz": 44_100},
    "surround.mkv": {"layout": "5.1"},
    "clock starts late.mkv": {"offset_s": 37},
    "clock starts at ten hours.mkv": {"offset_s": 36_000},
    "camcorder.avi": {"picture": "mjpeg", "pix_fmt": "yuvj420p", "sound": "pcm_s16le"},
    "broadcast.ts": {"sound": "aac", "offset_s": 100},
    "disc.mpg": {"picture": "mpeg2video", "sound": "mp2", "offset_s": 1},
    "odd size.mkv": {"picture": "ffv1", "size": (67, 45)},
    "portrait.mp4": {"size": (48, 96), "sound": "aac"},
    "fragments.mp4": {"sound": "aac", "muxing": {"movflags": "frag_keyframe+delay_moov"}},
    "unknown length.mkv": {"muxing": {"live": "1"}},
    "no index.flv": {"sound": "aac", "offset_s": 1},
}


@pytest.mark.parametrize("name", FORMS)
def test_sound_and_picture_keep_their_places(studio, name):
    form = FORMS[name]
    fps, rate_hz = form.get("fps", 25), form.get("rate_hz", 48_000)
    path = studio.film(name, **form)
    recording = open_recording(path)
    audio, video = recording.audio, recording.video

    # A container that does not record the encoder's delay plays it, before the picture starts.
    delay_s = studio.lag(audio.mono(), studio.sweep(2, rate_hz)) / rate_hz
    assert delay_s == 0 or (path.suffix in (".ts", ".mpg", ".flv") and 0 < delay_s < 0.03)
    assert audio.duration_s == pytest.approx(2, abs=0.05)
    assert audio.rate_hz == rate_hz
    assert audio.channels == av.AudioLayout(form.get("layout", "mono")).nb_channels

    frames = list(video.frames())
    numbers = form.get("numbers", list(range(round(2 * fps))))
    assert [studio.number(frame.pixels) for frame in frames] == numbers
    times_s = [float(number / fps) + delay_s for number in numbers]
    assert [frame.time_s for frame in frames] == pytest.approx(times_s, abs=0.0015)
    assert video.size == form.get("size", (64, 48))
    assert video.fps == pytest.approx(float(fps), rel=0.01)
    assert open_video(path).duration_s == pytest.approx(2, abs=0.15)

    for at in (len(numbers) - 1, len(numbers) // 2 + 3, 12, 11, 1):
        shown = next(video.frames_at([times_s[at] + 0.005]))
        assert studio.number(shown.pixels) == numbers[at]


@pytest.mark.parametrize("name", ["plain.mkv", "aac stereo.mp4", "broadcast.ts", "disc.mpg"])
def test_an_excerpt_is_exactly_that_part_of_the_whole(studio, name):
    path = studio.film(name, **FORMS[name])
    whole, part = open_recording(path), open_recording(path, start_s=0.75, duration_s=0.5)
    first = round((0.75 - whole.start_s) * 48_000)
    assert part.audio.read().equal(whole.audio.read(first, first + 24_000))
    expected = list(whole.video.frames(first / 48_000, first / 48_000 + 0.5))
    found = list(part.video.frames())
    assert len(found) == len(expected) > 10
    for one, other in zip(found, expected, strict=True):
        assert one.time_s + first / 48_000 == pytest.approx(other.time_s)
        assert np.array_equal(one.pixels, other.pixels)


@pytest.mark.parametrize("codec", ["libx264", "mpeg4"])
def test_reordered_frames_in_avi_are_evenly_spaced(studio, codec):
    video = open_video(studio.film("reordered.avi", codec, "pcm_s16le"))
    frames = list(video.frames())
    assert [studio.number(frame.pixels) for frame in frames[:48]] == list(range(48))
    assert np.diff([frame.time_s for frame in frames]) == pytest.approx(0.04)
    assert frames[0].time_s <= 0.081
    assert studio.number(next(video.frames_at([frames[30].time_s])).pixels) == 30


@pytest.mark.parametrize("name", ["broadcast.ts", "disc.mpg"])
@pytest.mark.parametrize("second_clock_s", [1, 30_000])
def test_files_joined_end_to_end_play_on_one_clock(studio, name, second_clock_s):
    first = studio.film(name, **{**FORMS[name], "offset_s": 100})
    second = studio.film(
        f"second {name}",
        **{**FORMS[name], "offset_s": second_clock_s},
        draw=lambda number, size: studio.picture(number + 50, size),
    )
    first.write_bytes(first.read_bytes() + second.read_bytes())
    recording = open_recording(first)
    assert recording.audio.duration_s == pytest.approx(4.1, abs=0.15)
    frames = {studio.number(frame.pixels): frame.time_s for frame in recording.video.frames()}
    assert list(frames) == list(range(100))
    later = recording.audio.mono(start_s=1.5)
    second_sound_s = 1.5 + studio.lag(later, studio.sweep(2, 48_000)) / 48_000
    assert frames[50] == pytest.approx(second_sound_s, abs=0.045)
    assert studio.number(next(recording.video.frames_at([frames[80]])).pixels) == 80


def test_a_change_of_size_and_of_sound_format_keeps_the_first(studio):
    first = studio.film("a.ts", sound="aac", seconds=1)
    second = studio.film(
        "b.ts",
        sound="aac",
        seconds=1,
        size=(128, 96),
        offset_s=1.12,
        rate_hz=32_000,
        layout="stereo",
    )
    first.write_bytes(first.read_bytes() + second.read_bytes())
    recording = open_recording(first)
    frames = list(recording.video.frames())
    assert len({frame.pixels.shape for frame in frames}) == 1
    assert [studio.number(frame.pixels) for frame in frames] == 2 * list(range(25))
    audio = recording.audio
    late = studio.lag(audio.mono(start_s=1), studio.sweep(1, audio.rate_hz)) / audio.rate_hz
    assert 1 + late == pytest.approx(frames[25].time_s, abs=0.041)


def test_sound_that_starts_late_starts_the_clock(studio):
    path = studio.film("late.mkv", tracks=[studio.sweep(1.2, 48_000)[None]], sound_at_s=0.8)
    with pytest.warns(SeesepWarning, match=r"no sound until 0\.8 s"):
        recording = open_recording(path)
    assert (recording.start_s, recording.audio.samples) == (pytest.approx(0.8), 57_600)
    first = next(recording.video.frames())
    assert (first.time_s, studio.number(first.pixels)) == (pytest.approx(0), 20)


@pytest.mark.parametrize(("name", "codec"), [("short.mkv", "flac"), ("short.mov", "pcm_s16le")])
def test_sound_that_ends_early_ends_the_scene(studio, name, codec):
    path = studio.film(name, sound=codec, tracks=[studio.sweep(1, 48_000)[None]])
    with pytest.warns(SeesepWarning, match=r"sound ends at 1\.0 s of 2\.0 s"):
        recording = open_recording(path)
    assert len(list(recording.video.frames())) == 25


def test_a_gap_in_the_sound_is_silence_and_what_follows_stays_in_step(studio):
    heard = read_audio(studio.film("gap.mkv", sound="pcm_f32le", gap=(0.5, 0.5))).read()[0].numpy()
    played = studio.sweep(2, 48_000)
    played[24_000:48_000] = 0
    assert np.array_equal(heard, played)


@pytest.mark.parametrize("numbers", [[0], range(15)], ids=["still", "ends early"])
def test_a_picture_that_stops_holds_its_last_frame(studio, numbers):
    video = open_recording(studio.film("stops.mkv", numbers=numbers)).video
    with pytest.warns(SeesepWarning, match=r"picture ends at 0\.\d s of 2\.0 s"):
        assert studio.number(next(video.frames_at([1.9])).pixels) == numbers[-1]


def test_a_picture_that_starts_late_shows_its_first_frame(studio):
    video = open_recording(studio.film("late.mkv", numbers=range(20, 50))).video
    assert next(video.frames()).time_s == pytest.approx(0.8)
    assert [studio.number(one.pixels) for one in video.frames_at([0, 0.5, 1])] == [20, 20, 25]


def test_a_fifth_of_a_second(studio):
    recording = open_recording(studio.film("blink.mkv", seconds=0.2))
    assert (recording.audio.samples, len(list(recording.video.frames()))) == (9600, 5)


def test_the_marked_sound_track_is_used_unless_another_is_chosen(studio):
    def mark_second(file):
        file.streams.audio[1].disposition = av.stream.Disposition.default

    tracks = [np.full((1, 96_000), level, "f4") for level in (0.25, 0.5)]
    path = studio.film("dubbed.mkv", tracks=tracks, prepare=mark_second)
    with pytest.warns(SeesepWarning, match="2 sound tracks; using track 2"):
        assert open_recording(path).audio.rms() == pytest.approx(0.5)
    assert open_recording(path, track=1).audio.rms() == pytest.approx(0.25)
    with pytest.raises(InputError, match="no sound track 3, only 2"):
        open_recording(path, track=3)


@pytest.mark.parametrize(("name", "codec"), [("song.mp3", "libmp3lame"), ("song.flac", "flac")])
def test_cover_art_is_not_a_picture(studio, name, codec):
    def as_cover(file):
        file.streams.video[0].disposition = av.stream.Disposition.attached_pic

    path = studio.film(name, "mjpeg", codec, pix_fmt="yuvj420p", numbers=[0], prepare=as_cover)
    with av.open(path) as file:
        assert len(file.streams.video) == 1
    recording = open_recording(path)
    assert (recording.video, recording.audio.samples) == (None, 96_000)
    assert studio.lag(recording.audio.mono(), studio.sweep(2, 48_000)) == 0


@pytest.mark.parametrize(
    ("name", "sound", "muxing"),
    [("cut.mkv", "flac", {}), ("cut.mp4", "aac", {"movflags": "faststart"})],
)
def test_a_download_cut_short_gives_what_is_there(studio, name, sound, muxing):
    path = studio.cut(studio.film(name, sound=sound, seconds=4, muxing=muxing), 0.6)
    with pytest.warns(SeesepWarning) as told:
        recording = open_recording(path)
        numbers = [studio.number(frame.pixels) for frame in recording.video.frames()]
    assert any("of 4.0 s; using what is there" in str(one.message) for one in told)
    assert 1.5 < recording.audio.duration_s < 3
    assert numbers[:35] == list(range(35))


def test_damage_is_passed_over_and_what_follows_stays_in_step(studio):
    path = studio.film("scratched.mkv")
    with av.open(path) as file:
        packets = [(packet.stream.type, bytes(packet)) for packet in file.demux()]
    content = path.read_bytes()
    for kind in ("audio", "video"):
        packet = [payload for its_kind, payload in packets if its_kind == kind][5]
        content = content.replace(packet, b"\xee" * len(packet), 1)
    path.write_bytes(content)
    with pytest.warns(SeesepWarning, match="damaged parts of the sound"):
        recording = open_recording(path)
    assert abs(studio.lag(recording.audio.mono(), studio.sweep(2, 48_000))) <= 24
    with pytest.warns(SeesepWarning, match="damaged parts of the picture"):
        last = list(recording.video.frames())[-1]
    assert (studio.number(last.pixels), last.time_s) == (49, pytest.approx(1.96))


def test_sound_that_overruns_its_timestamps_is_kept_with_a_warning(studio):
    path = studio.film("drift.mkv", sound="pcm_f32le")
    rates = (struct.pack(">d", rate_hz) for rate_hz in (48_000, 32_000))
    path.write_bytes(path.read_bytes().replace(*rates, 1))
    with pytest.warns(SeesepWarning, match=r"1\.0 s longer than its timestamps"):
        assert read_audio(path).samples == 96_000


def test_real_clips_agree_with_the_ffmpeg_command(shared_data):
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        pytest.skip("no ffmpeg command to compare with")
    for name in ("speech/bbaf2n.mpg", "chopping/chopping.mp4"):
        path = shared_data / "clips" / name
        command = ["ffmpeg", "-v", "error", "-i", path, "-t", "2", "-f", "f32le", "-"]
        theirs = np.frombuffer(subprocess.check_output(command), "f4")
        recording = open_recording(path, duration_s=2)
        assert np.abs(recording.audio.read().T.flatten().numpy() - theirs).max() < 1e-3
        entries = "frame=best_effort_timestamp_time:format=start_time"
        command = ["ffprobe", "-v", "error", "-select_streams", "v:0", "-read_intervals", "%+3"]
        probe = json.loads(
            subprocess.check_output([*command, "-show_entries", entries, "-of", "json", path])
        )
        zero_s = float(probe["format"]["start_time"]) + recording.start_s
        ours_s = [frame.time_s + zero_s for frame in recording.video.frames(height=16)]
        stamps = probe["frames"][: len(ours_s)]
        assert len(ours_s) >= 2 * int(recording.video.fps)
        theirs_s = [float(frame["best_effort_timestamp_time"]) for frame in stamps]
        assert ours_s == pytest.approx(theirs_s, abs=1e-4)
