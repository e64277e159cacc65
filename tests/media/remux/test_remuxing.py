"""A remix, and the video of a source, keep what the input holds or name it in a warning.

The inputs are made, and the outputs read, by the ffmpeg program.
"""

import json
import shutil
import struct
import subprocess
import warnings
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import torch

import seesep
from seesep.api import open_scene
from seesep.errors import SeesepWarning
from seesep.export.remix import write_remix
from seesep.export.result import write_result
from seesep.export.videos import write_videos
from seesep.media import open_recording, open_video, read_audio

pytestmark = pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs the ffmpeg programs")
PICTURE, SOUND = "-f lavfi -i testsrc=d=3:s=64x48:r=10", "-f lavfi -i sine=300:d=3:r=48000"
H264 = "-c:v libx264 -pix_fmt yuv420p -g 5 -threads 1"
HEVC = "-c:v libx265 -x265-params log-level=none:pools=none"
SUBTITLES = "1\n00:00:00,500 --> 00:00:01,500\nPremière\n\n2\n00:00:02,000 --> 00:00:02,800\nTwo\n"
CHAPTERS = """;FFMETADATA1
title=Récital
[CHAPTER]
TIMEBASE=1/1000
START=0
END=2000
title=Allegro
[CHAPTER]
TIMEBASE=1/1000
START=2000
END=3000
title=Adagio
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("seesep.export.result.draw_spectrograms", lambda *_: None)


def ffmpeg(words):
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y", *words.split()]
    return subprocess.run(command, check=True, capture_output=True).stdout


def probe(path):
    options = ["-v", "error", "-of", "json", "-show_streams", "-show_format", "-show_chapters"]
    return json.loads(subprocess.check_output(["ffprobe", *options, path]))


def streams(path, kind):
    return [stream for stream in probe(path)["streams"] if stream["codec_type"] == kind]


def rewritten(video, output, **part):
    """Write the input's own sound at half its level, and return the new file and the warnings."""
    with warnings.catch_warnings(action="ignore", category=SeesepWarning):
        scene = open_scene(video, **part)
    separation = seesep.Separation("half", scene, [seesep.Source(scene.audio.scaled(0.5))] * 2)
    Path("out").mkdir()
    with warnings.catch_warnings(record=True, action="always", category=SeesepWarning) as told:
        if output == "--videos":
            write_videos(separation, Path("out"))
        else:
            write_result(separation, Path("out"))
            write_remix(Path("out"), Path(output), {"2": 0}, video=Path(video))
    said = [str(one.message) for one in told if one.category is SeesepWarning]
    said = [text for text in said if "the sound ends" not in text]
    return "out/source_2.mp4" if output == "--videos" else output, " ".join(said)


def picture_packets(path):
    with av.open(path) as container:
        return [bytes(packet) for packet in container.demux(video=0) if packet.size]


def strongest_hz(path, track):
    sound = np.frombuffer(ffmpeg(f"-i {path} -map 0:a:{track} -ar 8000 -f f32le -"), "f4")[:8000]
    return int(np.abs(np.fft.rfft(sound, 8000)).argmax())


@pytest.mark.parametrize("output", ["new.mp4", "new.mov", "--videos"])
@pytest.mark.parametrize("name", ["phone.mov", "phone.mkv"])
def test_hevc_is_copied_with_the_tag_that_apple_needs_and_its_hdr(name, output):
    hdr = "-pix_fmt yuv420p10le -color_trc arib-std-b67 -color_primaries bt2020"
    ffmpeg(f"{PICTURE} {SOUND} {HEVC} {hdr} {'-tag:v hvc1' * ('mov' in name)} -c:a aac {name}")
    new, said = rewritten(name, output)
    (picture,) = streams(new, "video")
    assert (picture["codec_tag_string"], picture["color_transfer"]) == ("hvc1", "arib-std-b67")
    assert picture_packets(new) == picture_packets(name) and not said
    assert read_audio(Path(new)).rms() == pytest.approx(read_audio(Path(name)).rms() / 2, rel=0.1)


def test_prores_keeps_its_flavour():
    ffmpeg(f"{PICTURE} {SOUND} -c:v prores_ks -profile:v 0 a.mov")
    assert streams(rewritten("a.mov", "new.mov")[0], "video")[0]["codec_tag_string"] == "apco"


def write_concert(name):
    Path("words.srt").write_text(SUBTITLES, encoding="utf-8")
    Path("chapters.txt").write_text(CHAPTERS, encoding="utf-8")
    inputs = f"{PICTURE} {SOUND} {SOUND.replace('300', '700')} -i words.srt -i chapters.txt"
    maps = "-map 0 -map 1 -map 2 -map 3 -map_metadata 4 -map_chapters 4"
    languages = "-metadata:s:a:0 language=eng -metadata:s:a:1 language=deu"
    languages += " -metadata:s:s:0 language=fra -disposition:a:0 default"
    text = "mov_text" if name.endswith("mp4") else "subrip"
    ffmpeg(f"{inputs} {maps} {languages} {H264} -c:a aac -c:s {text} {name}")


def lines_of(path):
    """Each subtitle as its start, end and text."""
    cues = ffmpeg(f"-i {path} -map 0:s:0 -f srt -").decode().replace("\r", "").strip()
    rows = [cue.split("\n") for cue in cues.split("\n\n")]
    return [
        (*(round(float(end[6:].replace(",", ".")), 1) for end in row[1].split(" --> ")), row[2])
        for row in rows
    ]


def chapters_of(path):
    return [
        (round(float(one["start_time"]), 1), round(float(one["end_time"]), 1), one["tags"]["title"])
        for one in probe(path)["chapters"]
    ]


@pytest.mark.parametrize("output", ["new.mp4", "new.mov", "new.mkv", "new.webm", "--videos"])
@pytest.mark.parametrize("name", ["concert.mkv", "concert.mp4"])
def test_subtitles_chapters_tags_and_other_tracks_are_kept(name, output):
    write_concert(name)
    new, said = rewritten(name, output)
    assert [line[:2] for line in lines_of(new)] == [(0.5, 1.5), (2.0, 2.8)]
    assert "Première" in lines_of(new)[0][2]
    assert streams(new, "subtitle")[0]["tags"]["language"] in ("fra", "fre")
    assert chapters_of(new) == [(0, 2, "Allegro"), (2, 3, "Adagio")]
    assert probe(new)["format"]["tags"]["title"] == "Récital"
    tracks = [
        (one["tags"]["language"], one["disposition"]["default"]) for one in streams(new, "audio")
    ]
    if output == "new.webm":  # which holds neither H.264 nor AAC
        assert tracks == [("eng", 1)]
        assert "encoded again at 64 x 48" in said and said.endswith(": sound track 2 (deu)")
    else:
        assert tracks[0] == ("eng", 1) and tracks[1] in (("deu", 0), ("ger", 0)) and not said
        assert (strongest_hz(new, 0), strongest_hz(new, 1)) == (300, 700)


@pytest.mark.parametrize("output", ["new.mp4", "new.mkv", "--videos"])
def test_an_excerpt_of_the_second_track_has_its_part_of_everything(output):
    write_concert("concert.mkv")
    new, _ = rewritten("concert.mkv", output, start_s=1.0, duration_s=1.5, audio_track=2)
    assert [line[:2] for line in lines_of(new)] == [(0, 0.5), (1.0, 1.5)]
    assert chapters_of(new) == [(0, 1, "Allegro"), (1, 1.5, "Adagio")]
    assert (strongest_hz(new, 0), strongest_hz(new, 1)) == (700, 300)
    with warnings.catch_warnings(action="ignore", category=SeesepWarning):
        other = open_recording(Path(new), track=2).audio
    assert other.duration_s == pytest.approx(1.5, abs=0.1)


def test_a_result_that_does_not_name_its_track_says_which_is_replaced():
    write_concert("concert.mkv")
    rewritten("concert.mkv", "new.mkv")
    content = json.loads(Path("out/result.json").read_text())
    del content["input"]["audio_track"]
    Path("out/result.json").write_text(json.dumps(content))
    with pytest.warns(SeesepWarning, match="track 1 is replaced"):
        write_remix(Path("out"), Path("old.mkv"), {})


@pytest.mark.parametrize(
    ("output", "kept", "named"),
    [
        ("new.mkv", ["a.ttf", "cover.png"], []),
        ("new.mp4", ["cover"], ["attachment a.ttf", "the styles of subtitle track 1"]),
        ("new.mov", [], ["attachment a.ttf", "cover picture"]),
    ],
)
def test_fonts_and_covers_are_kept_or_named(output, kept, named):
    Path("words.srt").write_text(SUBTITLES, encoding="utf-8")
    Path("a.ttf").write_bytes(b"a font")
    ffmpeg(f"{PICTURE} -frames:v 1 cover.png")
    attached = "-attach a.ttf -metadata:s:t:0 mimetype=font/ttf"
    attached += " -attach cover.png -metadata:s:t:1 mimetype=image/png"
    ffmpeg(f"{PICTURE} {SOUND} -i words.srt {attached} {H264} -c:a flac -c:s ass a.mkv")
    new, said = rewritten("a.mkv", output)
    found = [
        one.get("tags", {}).get("filename", "cover")
        for one in probe(new)["streams"]
        if one["codec_type"] == "attachment" or one["disposition"]["attached_pic"]
    ]
    assert found == kept and all(name in said for name in named) and bool(said) == bool(named)


@pytest.mark.parametrize("output", ["new.mp4", "new.mov", "new.mkv", "new.webm"])
def test_a_phones_rotation_pixel_aspect_and_tags_are_kept(output):
    ffmpeg(f"{PICTURE} {SOUND} {H264} -c:a aac flat.mov")
    with av.open("flat.mov") as source:
        options = {"movflags": "use_metadata_tags"}
        with av.open("phone.mov", "w", container_options=options) as target:
            copies = [target.add_stream_from_template(one, opaque=True) for one in source.streams]
            copies[0].set_display_rotation(90)
            copies[0].codec_context.sample_aspect_ratio = 2
            target.metadata["com.apple.quicktime.make"] = "Apple"
            for packet in (packet for packet in source.demux() if packet.size):
                packet.stream = copies[packet.stream.index]
                target.mux(packet)
    new, said = rewritten("phone.mov", output)
    before, after = (open_video(Path(name)) for name in ("phone.mov", new))
    assert after.size == before.size and before.size[0] == 48
    frames = [next(video.frames_at([1.05])).pixels.astype(int) for video in (before, after)]
    assert np.abs(frames[0] - frames[1]).mean() < 12
    assert "Apple" in probe(new)["format"]["tags"].values()
    assert "left out" not in said


@pytest.mark.parametrize(("start_s", "kept"), [(0, True), (1, False)])
def test_a_timecode_is_kept_while_it_is_right(start_s, kept):
    ffmpeg(f"{PICTURE} {SOUND} {H264} -c:a aac -timecode 01:00:00:00 a.mov")
    new, said = rewritten("a.mov", "new.mov", start_s=start_s)
    assert ("01:00:00:0" in str(probe(new)), "tag timecode" in said) == (kept, not kept)


@pytest.mark.parametrize(("output", "kept"), [("new.mp4", True), ("new.webm", False)])
def test_a_3d_picture_stays_marked_or_is_named(output, kept):
    ffmpeg(f"{PICTURE} {SOUND} {H264} -metadata:s:v stereo_mode=left_right a.mkv")
    new, said = rewritten("a.mkv", output)
    assert ("side by side" in str(probe(new)), "3D" in said) == (kept, not kept)


def test_what_encoding_again_loses_is_named():
    hdr = "-pix_fmt yuv420p10le -color_trc smpte2084 -color_primaries bt2020"
    ffmpeg(f"{PICTURE} {SOUND} {HEVC} {hdr} -c:a aac -metadata mood=calm a.mkv")
    assert rewritten("a.mkv", "new.webm")[1].endswith(
        "a.mkv: 10-bit colour, HDR, wide colour gamut"
    )


def test_a_tag_that_the_new_file_has_no_place_for_is_named():
    ffmpeg(f"{PICTURE} {SOUND} {H264} -metadata mood=calm -metadata:s:a mic=left a.mkv")
    said = rewritten("a.mkv", "new.mov")[1]
    assert "tag mood" in said and "tag mic of sound track 1" in said


@pytest.mark.parametrize("output", ["new.mp4", "new.mkv", "--videos"])
def test_the_picture_before_and_after_the_sound_is_kept(output):
    ffmpeg(f"{PICTURE} -itsoffset 1 {SOUND.replace('d=3', 'd=1')} {H264} -c:a flac a.mkv")
    new, said = rewritten("a.mkv", output)
    assert picture_packets(new) == picture_packets("a.mkv") and not said
    with warnings.catch_warnings(action="ignore", category=SeesepWarning):
        heard = read_audio(Path(new)).read()[0].abs() > 0.02
    assert float(heard.nonzero()[0]) / 48_000 == pytest.approx(1, abs=0.03)


def test_tags_that_are_not_utf_8_are_read_and_kept():
    ffmpeg(f"{PICTURE} {SOUND} {H264} -metadata title=cafX -write_crc32 0 a.mkv")
    Path("a.mkv").write_bytes(Path("a.mkv").read_bytes().replace(b"cafX", b"caf\xe9"))
    assert b"caf\xe9" in Path(rewritten("a.mkv", "new.mkv")[0]).read_bytes()


TONES_HZ = {"FL": 200, "FC": 300, "FR": 400, "SL": 500, "SR": 600, "LFE": 80}
IN_WAV_ORDER_HZ = [200, 400, 300, 80, 500, 600]


def write_film_order(name):
    layout = "+".join(TONES_HZ)
    tones = 0.2 * np.sin(2 * np.pi * np.outer(np.arange(48_000) / 48_000, list(TONES_HZ.values())))
    with av.open(name, "w") as target:
        if name.endswith("mov"):
            picture = target.add_stream("libx264", 10, width=64, height=48)
        sound = target.add_stream("pcm_s16be", 48_000)
        sound.codec_context.layout = layout
        samples = (32767 * tones).astype("i2").reshape(1, -1)
        frame = av.AudioFrame.from_ndarray(samples, "s16", layout)
        frame.rate, frame.pts = 48_000, 0
        target.mux([*sound.encode(frame), *sound.encode(None)])
        if name.endswith("mov"):
            for _ in range(10):
                black = av.VideoFrame.from_ndarray(np.zeros((48, 64, 3), np.uint8))
                target.mux(picture.encode(black))
            target.mux(picture.encode(None))
    if name.endswith("aiff"):  # FFmpeg reads this chunk, and does not write it
        chunk = b"CHAN" + struct.pack(">4I", 12, 123 << 16 | 6, 0, 0)  # MPEG_5_1_C
        body = Path(name).read_bytes()[8:].replace(b"SSND", chunk + b"SSND", 1)
        Path(name).write_bytes(b"FORM" + struct.pack(">I", len(body)) + body)


def tones_hz(channels):
    return np.abs(np.fft.rfft(channels[:, :48_000], 48_000)).argmax(1).tolist()


@pytest.mark.parametrize("name", ["film.mov", "film.aiff"])
@pytest.mark.parametrize("form", ["wav", "flac"])
def test_surround_in_film_order_gives_stems_with_each_channel_on_its_loudspeaker(name, form):
    write_film_order(name)
    scene = open_scene(name)
    Path("out").mkdir()
    write_result(seesep.Separation("all", scene, [seesep.Source(scene.audio)]), Path("out"), form)
    stem = f"out/source_1.{form}"
    assert streams(stem, "audio")[0]["channel_layout"] == "5.1(side)"
    assert tones_hz(soundfile.read(stem)[0].T) == IN_WAV_ORDER_HZ


@pytest.mark.parametrize("output", ["new.mp4", "new.mkv", "new.webm"])
def test_a_remix_keeps_surround_sound(output):
    write_film_order("film.mov")
    new, said = rewritten("film.mov", output)
    assert streams(new, "audio")[0]["channel_layout"].startswith("5.1") and "stereo" not in said
    heard = np.frombuffer(ffmpeg(f"-i {new} -f f32le -"), "f4").reshape(-1, 6).T
    assert tones_hz(heard) == IN_WAV_ORDER_HZ


@pytest.mark.parametrize(
    ("layout", "output", "channels"),
    [("7.1", "new.mp4", 8), ("7.1", "new.webm", 8), ("2.1", "new.mkv", 3), ("2.1", "new.mp4", 2)],
)
def test_a_layout_is_kept_or_mixed_down_with_a_warning(layout, output, channels):
    ffmpeg(f"{PICTURE} -f lavfi -i aevalsrc=sin(2000*t)/4:c={layout}:d=3 {H264} -c:a flac a.mkv")
    new, said = rewritten("a.mkv", output)
    assert streams(new, "audio")[0]["channels"] == channels
    assert ("mixed down to stereo" in said) == (channels == 2)
    assert torch.all(read_audio(Path(new)).read()[:2].std(1) > 0.05)
