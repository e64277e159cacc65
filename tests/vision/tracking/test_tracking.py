from itertools import pairwise

import cv2
import numpy as np
import pytest
import torch

from seesep.media import Audio, Box, Track
from seesep.media.refilming import Reframed
from seesep.media.track import fullest_time_s
from seesep.media.video import Pictures
from seesep.methods.fusion.evidence import CueWeights, motion_evidence
from seesep.scene import Scene
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.synchrony import lip_synchrony
from seesep.vision.tracking import boxes_at_once, candidates, footage
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.descriptors import describe_player
from seesep.vision.tracking.detection import _detached
from seesep.vision.tracking.objects import OBJECTS, recognise
from seesep.vision.tracking.people import Person
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.posture import posture_margins
from seesep.vision.tracking.regions import mouth_motion, region_motion
from seesep.vision.tracking.stabilisation import StabilisedView
from seesep.vision.tracking.user_boxes import with_user_boxes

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


def test_a_box_goes_with_someone_who_walks_and_ends_when_they_leave():
    def walk(time_s):
        return paste(WALLS[0].copy(), RED, 10 + 45 * time_s, 50 + swing(time_s, 1.8))

    (track,) = left_to_right(scene_of(walk, 7))
    for time_s in (1, 2.5, 4):
        assert track.at(time_s).contains(28 + 45 * time_s, 68) and track.at(time_s).w < 90
    assert track.at(6.5) is None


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
    "logo": lambda on, t: cv2.putText(
        on, "TV", (round(212 + swing(t, 0.8) / 2), 16), FONT, 0.5, WHITE, 2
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


def test_what_moves_only_in_silence_is_no_player():
    scene = scene_of(lambda time_s: close_up(RED, time_s, 1) if time_s < 2 else duet(time_s), 4)
    scene.audio.write(230, torch.randn(1, 170))
    assert [track.at(1) for track in left_to_right(scene)] == [None, None]


def test_a_face_and_its_hands_are_one_player_and_a_photograph_is_none(talker):
    _, face = talker(0, 3)

    wall, soft = texture(0, 300, 480, grain=4), np.outer(*[np.hanning(160) ** 0.5] * 2)[..., None]

    def room(time_s):
        canvas = wall.copy()
        for left, picture in ((320, face(0)), (40, face(time_s))):
            place = np.s_[:160, left : left + 160]
            canvas[place] = soft * picture + (1 - soft) * wall[place]
        return paste(canvas, RED, 150 + swing(time_s, 1.3), 210)

    (player,) = candidates(scene_of(room, 3))
    assert player.has_face
    assert player.track.at(1).contains(120, 55) and player.track.at(1).contains(168, 228)


@pytest.mark.parametrize("upper_px", [160, 44 * 2])
def test_people_above_each_other_each_get_their_own_part_of_a_split_screen(talker, upper_px):
    (_, upper), (_, lower), lower_px = talker(0, 3), talker(1, 3), 480 if upper_px < 160 else 160

    def call(time_s):
        canvas = np.full((upper_px + lower_px, lower_px, 3), 20, np.uint8)
        canvas[:upper_px, :upper_px] = cv2.resize(upper(time_s), (upper_px,) * 2)
        canvas[upper_px:] = cv2.resize(lower(time_s), (lower_px,) * 2)
        return canvas

    boxes = [one.track.at(1) for one in candidates(scene_of(call, 3)) if one.has_face]
    assert sorted(box.centre[1] > upper_px for box in boxes) == [False, True]


def test_the_mouth_opens_with_the_voice(talker):
    sound, face = talker(1, 3)
    (track,) = footage(scene_of(face, 3)).faces
    times_s = torch.arange(10, 290).double() / 100
    (opening, _), seen = mouth_motion([track], times_s)
    level = sound.unflatten(0, (-1, 160)).std(1)
    assert seen.all() and np.corrcoef(opening, (level[13:293] - level[7:287]))[0, 1] > 0.8


def test_a_cat_is_recognised_and_a_wall_is_nothing():
    cat = pytest.importorskip("skimage.data").chelsea()
    _, (on_cat, on_wall) = recognise([cat, WALLS[0]])
    assert on_cat[list(OBJECTS).index("cat")] > 0.7 and on_wall.max() < 0.2


def test_each_object_has_the_numbers_of_its_imagenet_names():
    from torchvision.models import ResNet18_Weights

    names = ResNet18_Weights.DEFAULT.meta["categories"]
    others = {"trumpet": "cornet", "saxophone": "sax", "chainsaw": "chain saw", "drums": "drum"}
    others |= {"dog": "Chihuahua", "cat": "tabby", "bird": "cock", "typing": "computer keyboard"}
    for name, (_, numbers) in OBJECTS.items():
        assert others.get(name, name) in names[numbers[0]]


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


def test_what_a_neighbour_holds_does_not_count_for_a_player():
    cat = cv2.resize(pytest.importorskip("skimage.data").chelsea(), (120, 130))
    seen = footage(scene_of(lambda time_s: paste(WALLS[0].copy(), cat, 50, 3), 0.5))
    own, neighbour = Track.fixed(Box(160, 0, 12, 136)), Track.fixed(Box(50, 3, 110, 130))
    near, alone = (
        describe_player(seen, own, [], 0, 0.5, others).objects[list(OBJECTS).index("cat")]
        for others in ([], [neighbour])
    )
    assert near > 0.05 > 5 * alone


def test_a_box_keeps_the_face_of_a_player_who_is_found_twice_in_one_shot():
    seen, box = footage(scene_of(duet, 1)), Box(30, 40, 60, 60)
    faces = [FaceTrack([0.0, 0.3], [np.array([60, 60, 20])] * 2) for _ in range(2)]
    faces[1].times_s = [0.6, 0.9]
    twice = [
        Appearance(start_s, stop_s, Track.through([(start_s, box), (stop_s, None)]), 1, (face,))
        for start_s, stop_s, face in zip((0, 0.55), (0.45, 1), faces, strict=True)
    ]
    (chosen,), _ = with_user_boxes(seen, twice, [box])
    assert set(chosen.faces) == set(faces)


def test_what_moves_above_a_persons_head_is_not_theirs(talker):
    _, face = talker(0, 3)
    wall, soft = texture(0, 330, 320, grain=4), np.outer(*[np.hanning(160) ** 0.5] * 2)[..., None]

    def room(time_s):
        canvas, place = wall.copy(), np.s_[170:, 80:240]
        canvas[place] = soft * face(time_s) + (1 - soft) * wall[place]
        return paste(canvas, RED, 142 + swing(time_s, 1.3), 100)

    above, person = sorted(candidates(scene_of(room, 3)), key=lambda one: one.has_face)
    assert above.track.at(1).contains(160, 118) and not person.track.at(1).contains(160, 118)


def shaken(scene):
    def pose(time_s):
        shift = 6 * np.sin(1.1 * time_s) + 2 * np.sin(7 * time_s), 4 * np.sin(5 * time_s)
        return np.column_stack([np.eye(2), shift])

    return Scene(scene.audio, Reframed(scene.video, scene.video.size, pose))


def test_frames_differ_where_something_moves_on_a_beat_and_not_where_the_camera_shakes():
    seen = footage(shaken(scene_of(lambda t: paste(WALLS[0].copy(), RED, 40 + swing(t, 2), 50), 4)))
    steps = seen.steps(0, 4)
    view = StabilisedView(seen, steps, np.ones(len(steps), bool))
    column, row = ((58, 68) / view.cell_px).astype(int)
    assert view.difference[row - 2 : row + 3, column - 2 : column + 3].mean() > 0.1
    assert view.difference[3:-3, 2 * column : -3].max() < 0.01
    assert StabilisedView(seen, steps[:10], np.ones(10, bool)).difference is None


def test_piano_keys_under_a_shaking_camera_are_no_player():
    def hand_on_keys(time_s):
        canvas = cv2.resize(WALLS[0], (2 * WIDTH, 2 * HEIGHT))
        canvas[80:190, 30:450] = 250
        for left in np.arange(30, 450, 3.3).astype(int):
            canvas[80:190, left : left + 2] = 0
        return paste(canvas, RED, 90 + 1.5 * swing(time_s, 0.4), 120)

    (track,) = left_to_right(shaken(scene_of(hand_on_keys, 4)))
    assert track.at(2).contains(108, 138) and track.at(2).w < 110


def test_a_small_slow_player_is_found_beside_a_large_quick_one():
    large = texture(5, 90, 90, (1.5, 0.4, 0.3))

    def draw(time_s):
        canvas = paste(WALLS[0].copy(), large, 20 + 2 * swing(time_s, 2.1), 20)
        return paste(canvas, BLUE[:24, :24], 180, 55 + swing(time_s, 0.5) / 2)

    _, slow = left_to_right(scene_of(draw, 4))
    assert slow.at(2).contains(192, 67)


@pytest.mark.parametrize("shoulders_move", [True, False])
def test_a_hand_beyond_a_still_gap_is_not_a_persons_if_their_arm_would_show(shoulders_move):
    points = (np.moveaxis(np.indices((36, 64))[::-1], 0, -1) + 0.5) * 10
    person = Person((), np.array([[150.0, 100, 100]]), np.array([-1, -1, 1, 1]) * np.inf)
    motion = np.zeros((36, 64))
    motion[5:15, 10:20] = motion[18:26, 36:44] = 1
    motion[15:22, 7:23] = shoulders_move
    apart = _detached(person, points, motion)
    assert (apart[22, 40], apart[10, 15]) == (shoulders_move, False)


def test_a_players_short_shots_give_the_evidence_of_one_long_shot():
    seen, box = footage(scene_of(duet, 6)), Box(30, 40, 60, 60)
    cut, whole = (
        Player(tuple(Appearance(*span_s, Track.fixed(box), 1) for span_s in pairwise(edges_s)))
        for edges_s in ((0, 1, 2, 3, 4, 5, 6), (0, 6))
    )
    own, other = (torch.cos(2 * np.pi * hz * torch.arange(300) / 50) for hz in (1.3, 1.8))
    signals = torch.stack([own, other]).expand(4, -1, -1)
    weights = CueWeights(velocity=1, change=0, mouth=0, classes=0)
    found = motion_evidence(seen, [cut, whole], weights, 0, signals, torch.zeros(2))
    assert found[cut].tolist() == pytest.approx(found[whole].tolist(), abs=0.3)
    assert found[cut][0] > 1 > found[cut][1]


def test_a_mouth_goes_with_a_voice_that_comes_late():
    generator = torch.Generator().manual_seed(0)
    opening, noise = torch.randn(2, 300, generator=generator)
    vowels = torch.stack([(opening.cumsum(0) + 1.5 * noise).roll(late) for late in (1, 10)])
    in_step, late = lip_synchrony(vowels, opening)
    assert late > in_step - 2.5 > 3
