from itertools import pairwise

import cv2
import numpy as np
import pytest
import torch

from seesep.media import Audio, Box, Track
from seesep.media.refilming import Reframed
from seesep.media.track import fullest_time_s
from seesep.media.video import Pictures
from seesep.methods.fusion.evidence import match
from seesep.scene import Scene
from seesep.vision.synchrony import lip_synchrony
from seesep.vision.tracking import boxes_at_once, candidates, footage
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.posture import posture_margins
from seesep.vision.tracking.regions import mouth_motion, region_motion

FPS, WIDTH, HEIGHT = 20, 240, 136
WHITE, FONT = (255, 255, 255), cv2.FONT_HERSHEY_SIMPLEX


def texture(seed, height, width, tint=(1, 1, 1), grain=2):
    noise = cv2.GaussianBlur(
        np.random.default_rng(seed).normal(size=(height, width)), (0, 0), grain
    )
    return np.clip((128 + 45 * noise / noise.std())[..., None] * tint, 0, 255).astype(np.uint8)


WALLS = [texture(seed, HEIGHT, WIDTH, (0.7, 0.7, 0.7), grain=3) for seed in range(3)]
RED, BLUE = texture(5, 36, 36, (1.5, 0.4, 0.3)), texture(6, 36, 36, (0.3, 0.6, 1.6))


def paste(canvas, patch, x, y, scale=1):
    move = np.array([[scale, 0, x], [0, scale, y]], float)
    cv2.warpAffine(patch, move, canvas.shape[1::-1], canvas, borderMode=cv2.BORDER_TRANSPARENT)
    return canvas


def swing(time_s, hz):
    return 7 * np.sin(2 * np.pi * hz * time_s)


def duet(time_s):
    canvas = paste(WALLS[0].copy(), RED, 40 + swing(time_s, 1.3), 50)
    return paste(canvas, BLUE, 165, 50 + swing(time_s, 0.9))


def close_up(patch, time_s, wall):
    return paste(WALLS[wall].copy(), patch, 85 + swing(time_s, 1.1), 30, scale=2)


def scene_of(draw, seconds, **known):
    video = Pictures(lambda frame: draw(frame / FPS), round(seconds * FPS), FPS)
    return Scene(Audio(100, 1, round(100 * seconds)), video, **known)


def left_to_right(scene):
    players = candidates(scene)
    boxes, _ = boxes_at_once(scene, [one.track for one in players])
    return [
        one.track for _, one in sorted(zip(boxes, players, strict=True), key=lambda pair: pair[0])
    ]


def edited(time_s):
    """Blue from near by, both, red, blue."""
    return [
        close_up(BLUE, time_s, 1),
        duet(time_s),
        close_up(RED, time_s, 2),
        close_up(BLUE, time_s, 1),
    ][int(time_s / 1.5)]


def test_players_are_known_again_after_cuts_and_boxed_in_the_shot_that_shows_both():
    scene = scene_of(edited, 6)
    assert [shot.start_s for shot in footage(scene).shots] == pytest.approx([0, 1.5, 3, 4.5])
    tracks = left_to_right(scene)
    seen = [[track.at(time_s) is not None for time_s in (0.7, 2.2, 3.7, 5.2)] for track in tracks]
    assert seen == [[False, True, True, False], [True, True, False, True]]
    (red, blue), time_s = boxes_at_once(scene, tracks)
    assert 1.5 < time_s < 3 and red.contains(58, 68) and blue.contains(183, 68)
    assert tracks[0].at(3.7).contains(120, 66) and tracks[0].at(3.7).area > 2 * red.area


def test_a_box_picks_its_player_in_the_fullest_shot_and_follows_them():
    box = Box(30, 35, 60, 66)
    scene = scene_of(edited, 6, boxes=(box,))
    red, blue = candidates(scene)
    assert red.track.at(2.2) == box and red.track.at(3.7).contains(120, 66)
    assert red.track.at(0.7) is red.track.at(5.2) is None
    assert blue.track.at(5.2) is not None


def test_a_dissolve_ends_a_shot_and_a_flash_does_not():
    def dissolve(time_s):
        share = np.clip((time_s - 1.5) / 0.8, 0, 1)
        return cv2.addWeighted(duet(time_s), 1 - share, close_up(RED, time_s, 1), share, 0)

    def flash(time_s):
        return np.full_like(WALLS[0], 250) if 1.5 <= time_s < 1.6 else duet(time_s)

    assert [one.start_s for one in footage(scene_of(dissolve, 4)).shots] == pytest.approx(
        [0, 1.9], abs=0.3
    )
    assert len(footage(scene_of(flash, 3)).shots) == 1


@pytest.mark.parametrize("boxes", [(), (Box(20, 30, 70, 76), Box(150, 25, 70, 86))])
def test_boxes_follow_a_moving_camera_and_hold_only_the_players_own_motion(boxes):
    def pan(time_s):
        return np.array(
            [14 * np.sin(1.2 * time_s - 2.4) + 2 * np.sin(9 * time_s), 5 * np.sin(5 * time_s)]
        )

    still = scene_of(duet, 4)
    video = Reframed(
        still.video, (WIDTH, HEIGHT), lambda time_s: np.column_stack([np.eye(2), pan(time_s)])
    )
    scene = Scene(still.audio, video, boxes=boxes)
    red, _ = left_to_right(scene)
    times_s = np.arange(0.3, 3.8, 0.1)
    places = np.array([red.at(time_s).centre + pan(time_s) for time_s in times_s])
    assert np.ptp(places, axis=0).max() < 9 and np.abs(places.mean(0) - (58, 68)).max() < 12
    across = region_motion(footage(scene), red, torch.from_numpy(times_s))[0, -1]
    assert np.corrcoef(across, np.cos(2 * np.pi * 1.3 * times_s))[0, 1] > 0.9


@pytest.mark.usefixtures("drawn_faces")
def test_a_box_goes_with_someone_who_walks(talker):
    wall, portrait = texture(0, 180, 640, grain=4), talker(0, 1)[1](0)
    (track,) = left_to_right(scene_of(lambda at_s: paste(wall.copy(), portrait, 45 * at_s, 10), 9))
    for time_s in (1, 3, 6, 8):
        assert track.at(time_s).centre[0] == pytest.approx(80 + 45 * time_s, abs=10)


GRAPHICS = {
    "ticker": lambda on, t: cv2.putText(
        on, "News of the day " * 9, (round(-60 * t), 122), FONT, 0.6, WHITE, 2
    ),
    "credits": lambda on, t: cv2.putText(
        on, "The End", (95, round(136 - 40 * t)), FONT, 0.5, WHITE, 2
    ),
    "clock": lambda on, t: cv2.putText(on, f"0:{t:06.3f}", (170, 130), FONT, 0.4, WHITE, 1),
    "subtitles": lambda on, t: cv2.putText(
        on, f"line {int(t * 1.2) * 7919}", (70, 122), FONT, 0.5, WHITE, 1
    ),
    "flicker": lambda on, t: cv2.imdecode(
        cv2.imencode(".jpg", on, (1, 20 + round(FPS * t) * 7 % 50))[1], 1
    ),
}


@pytest.mark.parametrize("graphic", GRAPHICS)
def test_graphics_are_never_players(graphic):
    draw = GRAPHICS[graphic]
    assert not candidates(scene_of(lambda time_s: draw(duet(0), time_s), 3))
    red, blue = left_to_right(scene_of(lambda time_s: draw(duet(time_s), time_s), 3))
    assert red.at(1).contains(58, 68) and blue.at(1).contains(183, 68)


@pytest.mark.usefixtures("drawn_faces")
def test_motion_in_a_persons_box_is_theirs_and_motion_outside_is_a_thing(talker):
    _, face = talker(0, 3)
    wall = texture(0, 200, 600, grain=4)

    def room(time_s):
        canvas = wall.copy()
        canvas[20:180, 20:180], canvas[20:180, 420:580] = face(time_s), face(0)
        for left in (90, 280):
            paste(canvas, RED, left + swing(time_s, 1.3), 120)
        return canvas

    found = sorted(candidates(scene_of(room, 3)), key=lambda one: one.track.at(1).x)
    assert [one.kind for one in found] == ["person", "motion", "person"]
    assert [len(one.appearances[0].faces) for one in found] == [1, 0, 1]
    assert found[1].track.at(1).contains(298, 138)
    person, _, photograph = (one.mean("liveliness") for one in found)
    assert person > 0.5 and photograph < 0.05


@pytest.mark.usefixtures("drawn_faces")
def test_people_above_each_other_each_get_their_own_face(talker):
    (_, upper), (_, lower) = talker(0, 2), talker(1, 2)
    found = candidates(scene_of(lambda time_s: np.vstack([upper(time_s), lower(time_s)]), 2))
    assert len(found) == 2
    for one in found:
        (face,) = one.appearances[0].faces
        assert one.track.at(1).contains(*face.places[0][:2])


@pytest.mark.parametrize("has_face_model", [True, False])
def test_the_mouth_opens_with_the_voice(talker, drawn_faces, has_face_model):
    if not has_face_model:
        del drawn_faces["faces"]
    sound, face = talker(1, 3)
    (track,) = footage(scene_of(face, 3)).faces
    times_s = torch.arange(10, 290).double() / 100
    (opening, _), seen = mouth_motion([track], times_s)
    level = sound.unflatten(0, (-1, 160)).std(1)
    assert seen.all() and np.corrcoef(opening, (level[13:293] - level[7:287]))[0, 1] > 0.8


def test_a_track_holds_each_box_until_the_next():
    near, far = Box(0, 0, 5, 5), Box(9, 9, 5, 5)
    track = Track.through([(1, near), (2, near), (3, None), (3, far), (7, None)])
    assert track == Track((0, 1, 3, 7), (None, near, far, None))
    assert [track.at(time_s) for time_s in (-1, 1, 2.9, 3, 99)] == [None, near, near, far, None]
    assert list(track.spans(2, 5)) == [(2, 3, near), (3, 5, far)]
    assert track.typical(8, 10) == far
    assert fullest_time_s([track, Track.through([(5, near)])], 10) == 6


def test_a_posture_that_is_rare_is_a_rest():
    def draw(time_s):
        canvas = WALLS[0].copy()
        canvas[30:50, 60:180] = 230 * (time_s >= 1.5)
        return paste(canvas, RED, 100 + swing(time_s, 1.3), 70)

    scene = scene_of(draw, 8, boxes=(Box(50, 20, 140, 100),))
    margins = posture_margins(footage(scene), candidates(scene)[0], np.array([0.5, 1, 3, 7, 9]))
    assert (margins[:2] < 0).all() and (margins[2:4] > 0).all() and np.isnan(margins[4])


def test_a_small_slow_player_is_found_beside_a_large_quick_one():
    large = texture(5, 90, 90, (1.5, 0.4, 0.3))

    def draw(time_s):
        canvas = paste(WALLS[0].copy(), large, 20 + 2 * swing(time_s, 2.1), 20)
        return paste(canvas, BLUE[:24, :24], 180, 55 + swing(time_s, 0.5) / 2)

    _, slow = left_to_right(scene_of(draw, 4))
    assert slow.at(2).contains(192, 67)


def test_a_players_short_shots_give_the_evidence_of_one_long_shot():
    seen, box = footage(scene_of(duet, 6)), Box(30, 40, 60, 60)
    cut, whole = (
        Player(tuple(Appearance(*span_s, Track.fixed(box)) for span_s in pairwise(edges_s)))
        for edges_s in ((0, 1, 2, 3, 4, 5, 6), (0, 6))
    )
    own, other = (torch.cos(2 * np.pi * hz * torch.arange(300) / 50) for hz in (1.3, 1.8))
    powers = (1.1 + torch.stack([own, other]))[:, None].expand(-1, 192, -1)
    in_shots, at_once = match(seen, [cut, whole], torch.eye(2), 0, powers, torch.zeros(2)).velocity
    assert in_shots.tolist() == pytest.approx(at_once.tolist(), abs=0.3)
    assert in_shots[0] > 1 > in_shots[1]


def test_a_mouth_goes_with_a_voice_that_comes_late():
    generator = torch.Generator().manual_seed(0)
    opening, noise = torch.randn(2, 300, generator=generator)
    vowels = torch.stack([(opening.cumsum(0) + 1.5 * noise).roll(late) for late in (1, 10)])
    in_step, late = lip_synchrony(vowels, opening)
    assert late > in_step - 2.5 > 3
