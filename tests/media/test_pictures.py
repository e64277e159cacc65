import gc
import struct
import tracemalloc
from fractions import Fraction
from itertools import islice

import av
import cv2
import numpy as np
import pytest

from seesep.errors import InputError, SeesepWarning
from seesep.media import Box, Collage, open_video
from seesep.media.video import Pictures, read_picture

# The (a, b, c, d) of an MP4 track's matrix, which sends (x, y) to (ax + cy, bx + dy).
TURNS = {
    (0, 1, -1, 0): lambda pixels: np.rot90(pixels, -1),
    (-1, 0, 0, -1): lambda pixels: np.rot90(pixels, 2),
    (0, -1, 1, 0): np.rot90,
    (-1, 0, 0, 1): np.fliplr,
    (1, 0, 0, -1): np.flipud,
    (0, 1, 1, 0): lambda pixels: pixels.swapaxes(0, 1),
    (0, -1, -1, 0): lambda pixels: np.rot90(pixels, 2).swapaxes(0, 1),
}


def turn(path, matrix):
    content = bytearray(path.read_bytes())
    at = content.rindex(b"tkhd") + 44
    a, b, c, d = (one << 16 for one in matrix)
    content[at : at + 20] = struct.pack(">5i", a, b, 0, c, d)
    path.write_bytes(content)
    return path


def narrow_pixels(file):
    file.streams.video[0].codec_context.sample_aspect_ratio = Fraction(4, 3)


def distance(pixels, expected):
    return np.abs(pixels.astype(int) - expected).mean()


@pytest.mark.parametrize("matrix", TURNS, ids=str)
def test_rotation_and_mirroring(studio, matrix):
    video = open_video(turn(studio.film("phone.mp4", sound=None, numbers=[0, 1]), matrix))
    expected = TURNS[matrix](studio.picture(1))
    assert video.size == expected.shape[1::-1]
    assert distance(next(video.frames(0.04)).pixels, expected) < 6
    mirrored = matrix[0] * matrix[3] - matrix[1] * matrix[2] < 0
    assert (video.portable_file() is None) == mirrored


@pytest.mark.parametrize("name", ["narrow.mkv", "narrow.mp4"])
def test_pixel_aspect_widens_the_picture(studio, name):
    path = studio.film(name, sound=None, size=(48, 48), numbers=[0], prepare=narrow_pixels)
    assert distance(next(open_video(path).frames()).pixels, studio.picture(0)) < 6
    if name.endswith("mp4"):
        assert open_video(turn(path, (0, 1, -1, 0))).size == (48, 64)


@pytest.mark.parametrize("height", [None, 40, 24, 13])
def test_interlaced_fields_are_blended(studio, height):
    def combed(_, size):
        pixels = np.zeros((size[1], size[0], 3), np.uint8)
        pixels[::2] = 255
        return pixels

    options = {"flags": "+ildct+ilme", "x264-params": "tff=1"}
    path = studio.film("tape.mkv", sound=None, numbers=[0], draw=combed, options=options)
    with av.open(path) as file:
        assert next(file.decode(video=0)).interlaced_frame
    assert distance(next(open_video(path).frames(height=height, gray=True)).pixels, 128) < 25


@pytest.mark.parametrize(
    ("codec", "pix_fmt"),
    [("libx264", "yuv420p"), ("mjpeg", "yuvj422p"), ("ffv1", "gray"), ("ffv1", "yuv444p10le")],
)
def test_grey_runs_from_black_to_white(studio, codec, pix_fmt):
    path = studio.film("levels.mkv", codec, None, pix_fmt=pix_fmt, numbers=[0b1111])
    pixels = next(open_video(path).frames(gray=True)).pixels
    assert pixels.shape == (48, 64)
    assert pixels[40, [12, 52]].tolist() == pytest.approx([255, 0], abs=3)


def test_4k_is_read_at_the_size_asked_for(studio):
    path = studio.film("4k.mkv", "mjpeg", None, pix_fmt="yuvj420p", size=(3840, 2160), numbers=[5])
    video = open_video(path)
    pixels = next(video.frames(height=90)).pixels
    assert (video.size, pixels.shape, studio.number(pixels)) == ((3840, 2160), (90, 160, 3), 5)


def test_frames_stream_and_are_not_kept(studio):
    video = open_video(studio.film("long.mkv", sound=None, seconds=4, size=(320, 240)))
    tracemalloc.start()
    frames = video.crop(Box(0, 0, 300, 240)).frames()
    count = sum(1 for _ in islice(frames, 90))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # FFmpeg's own memory is hidden from tracemalloc.
    decoded = sum(type(one) is av.VideoFrame and one.height == 240 for one in gc.get_objects())
    assert 0 < decoded < 10
    assert count + len(list(frames)) == 100
    assert peak_bytes < 10 * 320 * 240 * 3


def test_a_recorder_that_declares_its_clock_as_its_rate(studio):
    numbers = range(0, 2000, 40)
    video = open_video(studio.film("screen.mkv", sound=None, fps=1000, numbers=numbers))
    assert video.fps == pytest.approx(25, rel=0.1)


def test_thinning_crops_and_collages(studio):
    slow, fast = Pictures(studio.picture, 25, 25), Pictures(studio.picture, 50, 50)
    thinned = [studio.number(frame.pixels) for frame in fast.frames(0.5, max_fps=10)]
    assert thinned == [25, 30, 35, 40, 45]
    corner = next(slow.crop(Box(0, 0, 32, 24)).frames(height=12)).pixels
    assert corner.shape == (12, 16, 3) and (corner == (255, 0, 0)).all()
    collage = Collage([slow, fast], height=48)
    pixels = next(collage.frames(0.4)).pixels
    assert (studio.number(pixels[:, :64]), studio.number(pixels[:, 64:])) == (10, 20)


def test_a_picture_file_that_is_not_one(tmp_path):
    for content in (b"<html>", b"P5 60000 60000 255\n\0"):
        (tmp_path / "frame.png").write_bytes(content)
        with pytest.raises(InputError, match=r"frame\.png: not a picture"):
            read_picture(tmp_path / "frame.png")


@pytest.mark.parametrize("matrix", [8, 10, 11, 14], ids=["YCgCo", "BT.2020 CL", "YDzDx", "ICtCp"])
def test_a_rare_colour_matrix_is_read_with_a_warning(studio, matrix):
    def tag(file):
        file.streams.video[0].codec_context.colorspace = matrix

    video = open_video(studio.film("rare.mp4", sound=None, numbers=[0, 1, 2], prepare=tag))
    with pytest.warns(SeesepWarning, match="rare.mp4: its colour matrix"):
        assert [studio.number(frame.pixels) for frame in video.frames()] == [0, 1, 2]


def test_a_draft_skips_deblocking_only_where_it_is_drawn_much_smaller(tmp_path):
    path, rng = tmp_path / "coarse.mp4", np.random.default_rng(0)
    scene = cv2.resize(rng.integers(0, 256, (12, 20, 3), np.uint8), (160, 96))
    with av.open(path, "w") as file:
        stream = file.add_stream("libx264", 10, {"crf": "32"}, width=128, height=96)
        for left in range(10):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(scene[:, left:][:, :128].copy())))
        file.mux(stream.encode())
    video = open_video(path).excerpt(0.2, 0.6)
    whole, large, small = (
        np.float32([frame.pixels for frame in one.frames(height=48)])
        for one in (video, video.draft(128 * 48), video.draft(64 * 48))
    )
    assert np.array_equal(large, whole) and 0 < np.abs(small - whole).mean() < 4
