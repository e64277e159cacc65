from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from seesep.datasets.common.filming import film
from seesep.datasets.synthesis.stage.performance import Performer, stage_ensemble
from seesep.errors import ConfigError, InputError, MissingCueError
from seesep.media import Audio, Box
from seesep.media.video import Pictures
from seesep.methods import load_method
from seesep.methods.fusion.clustering import SoundClusterer
from seesep.methods.fusion.network.grid import ROWS
from seesep.methods.fusion.segments import segment_sound
from seesep.metrics.separation import si_sdr
from seesep.scene import LOW_CONFIDENCE, Scene
from seesep.sound_classes import SOUND_CLASSES

RATE_HZ = 16_000


def fusion(**settings):
    return load_method("fusion", {"views": 1, **settings})


def staged(*labels, seconds=6, seed=0):
    return stage_ensemble(labels, seconds, seed, height_px=96, rest_share=0.05).example(RATE_HZ)


def stems_of(separation):
    return torch.cat([source.audio.read() for source in separation.sources])


def with_sound(scene, sound, **known):
    return replace(scene, audio=Audio.from_tensor(sound, RATE_HZ), **known)


@pytest.fixture(scope="module")
def duet():
    example = staged("drum", None, "trumpet")
    return example, fusion().separate(example.scene)


def test_a_duet_is_counted_placed_and_separated_and_the_bystander_gets_nothing(duet):
    example, separation = duet
    assert len(separation.sources) == 2
    assert (si_sdr(example.stems, stems_of(separation)) > 8).all()
    for player, source in zip(example.players, separation.sources, strict=True):
        assert player.box.contains(*source.box.centre)
        assert source.confidence > LOW_CONFIDENCE
    (note,) = separation.notes
    assert "3 people or moving things" in note and "--sources 3" in note


def test_a_seed_fixes_the_result_and_the_level_does_not_matter(duet):
    example, separation = duet
    assert torch.equal(stems_of(fusion().separate(example.scene)), stems_of(separation))
    quiet = fusion().separate(with_sound(example.scene, 1e-4 * example.stems.sum(0)))
    assert (si_sdr(stems_of(separation), stems_of(quiet)) > 25).all()


def test_source_k_is_box_k(duet):
    example, _ = duet
    boxes = tuple(player.box for player in reversed(example.players))
    assert (
        si_sdr(
            example.stems.flip(0), stems_of(fusion().separate(replace(example.scene, boxes=boxes)))
        )
        > 8
    ).all()


def test_a_solo_is_one_source_and_a_sound_from_off_screen_goes_to_the_rest():
    example, unseen = staged("drum"), Performer("flute", 6, 9).play(RATE_HZ)[0]
    assert si_sdr(example.stems, stems_of(fusion().separate(example.scene))).tolist()[0] > 20
    separation = fusion().separate(with_sound(example.scene, example.stems[0] + unseen))
    assert len(separation.sources) == 1
    assert si_sdr(example.stems[0], stems_of(separation)[0]) > 8
    assert si_sdr(unseen, separation.rest.read()[0]) > 8


@pytest.mark.parametrize("seen", [True, False])
def test_sources_keep_their_identity_across_segments(seen):
    example = staged("xylophone", "cello", seconds=13)
    scene = example.scene if seen else Scene(example.scene.audio, source_count=2)
    stems = stems_of(fusion(segment_s=4).separate(scene))
    if not seen:
        stems = stems[si_sdr(example.stems[1], stems).argsort()]
    assert (si_sdr(example.stems.unflatten(1, (4, -1)), stems.unflatten(1, (4, -1))) > 5).all()


def test_pitch_tells_two_voices_apart_that_the_network_takes_for_one(monkeypatch):
    def all_alike(_, power, views):
        return torch.full((ROWS, power.shape[-1], 4), 0.5), None

    monkeypatch.setattr("seesep.methods.fusion.clustering.embed", all_alike)
    stems = staged("flute", "cello", seconds=3, seed=3).stems
    scene = Scene(Audio.from_tensor(stems.sum(0), RATE_HZ), source_count=2)
    with_pitch, without = (
        si_sdr(stems[:, None], stems_of(fusion(pitch=pitch).separate(scene))).amax(1).min()
        for pitch in (True, False)
    )
    assert with_pitch > 6 and without < 1


def test_boxes_on_a_still_picture_get_a_sound_each_and_a_warning(duet):
    still = Pictures(lambda _: np.zeros((32, 64, 3), np.uint8), 150, 25)
    scene = replace(duet[0].scene, video=still)
    separation = fusion().separate(replace(scene, boxes=(Box(0, 0, 32, 32), Box(32, 0, 32, 32))))
    assert (si_sdr(duet[0].stems[:, None], stems_of(separation)).amax(1) > 8).all()
    assert sum("is low" in note for note in separation.notes) == 2
    by_sound = fusion().separate(scene)
    assert "sound alone" in by_sound.notes[0]
    assert [source.box for source in by_sound.sources] == [None, None]


@pytest.mark.parametrize("samples", [1, 300, 3200])
@pytest.mark.parametrize("gain", [0, 1])
@pytest.mark.parametrize("count", [None, 2])
def test_very_short_or_silent_sound_gives_finite_stems(duet, samples, gain, count):
    sound = gain * torch.randn(samples, generator=torch.Generator().manual_seed(0))
    separation = fusion().separate(with_sound(duet[0].scene, sound, source_count=count))
    assert separation.rest.read().isfinite().all()
    assert all(0 <= source.confidence <= 1 for source in separation.sources)
    assert len(separation.sources) == count if count else bool(separation.sources) == bool(gain)


def test_too_many_sources_are_refused():
    with pytest.raises(InputError, match="at most 8"):
        fusion().separate(Scene(Audio(RATE_HZ, 1, 100), source_count=9))


def test_the_keys_of_0_1_still_set_what_they_did():
    old = {"stretch_s": 5, "deal.ear": 9, "deal.eye": 0, "deal.hedge": False, "deal.memory": 2}
    new = {"audio_weight": 9, "visual_weight": 0, "soft": False, "memory": 2}
    assert fusion(**old).config() == fusion(segment_s=5, assignment=new).config()
    assert fusion(**old).config() != fusion().config()
    with pytest.raises(ConfigError, match="no such setting"):
        fusion(**{"deal.nose": 1})


@pytest.mark.parametrize("other", [{"size": "large"}, {"backbone": "frames"}, {"width_scale": 2}])
def test_another_network_needs_a_checkpoint(duet, other):
    with pytest.raises(MissingCueError, match="--checkpoint"):
        fusion(**other).separate(duet[0].scene)


def test_a_constant_offset_changes_no_source_and_goes_to_the_rest(duet):
    example, separation = duet
    shifted = fusion().separate(with_sound(example.scene, example.stems.sum(0) + 0.3))
    assert (si_sdr(stems_of(separation), stems_of(shifted)) > 30).all()
    assert shifted.rest.read().mean() == pytest.approx(0.3, abs=1e-3)
    nothing = fusion().separate(Scene(Audio.from_tensor(torch.full((RATE_HZ,), 0.3), RATE_HZ)))
    assert nothing.notes == ["The recording is silent."]


def test_stereo_parts_two_of_a_kind_and_costs_nothing_where_it_is_not_real():
    stems = staged("violin", "violin", seconds=4).stems

    def worst(channels):
        scene = Scene(Audio.from_tensor(channels, RATE_HZ), source_count=2)
        sources = fusion(pitch=False).separate(scene).sources
        found = torch.stack([source.audio.read().mean(0) for source in sources])
        return float(si_sdr(stems[:, None], found).amax(1).min())

    mono, panned = stems.sum(0), torch.tensor([[1.2, 0.8], [0.8, 1.2]]) @ stems
    echo = 0.5 * mono.roll(40)
    assert worst(panned) > worst(mono) + 3 and worst(panned.flip(0)) > worst(mono) + 3
    assert worst(mono.expand(2, -1)) == pytest.approx(worst(mono), abs=0.01)
    assert worst(torch.stack([mono + echo, mono - echo])) > worst(mono) - 0.5


def test_stereo_keeps_identities_across_segments_some_of_which_are_mono_or_silent():
    stems = staged("xylophone", "cello", seconds=15).stems
    channels = torch.tensor([[1.4, 0.6], [0.6, 1.4]]) @ stems
    channels[:, : 4 * RATE_HZ] = stems[:, : 4 * RATE_HZ].sum(0)
    padded = torch.nn.functional.pad(channels, (0, 4 * RATE_HZ))
    scene = Scene(Audio.from_tensor(padded, RATE_HZ), source_count=2)
    sources = fusion(segment_s=3, pitch=False).separate(scene).sources
    found = torch.stack([one.audio.read(0, stems.shape[1]).mean(0) for one in sources])
    found = found[si_sdr(stems[1], found).argsort()]
    assert (si_sdr(stems.unflatten(1, (5, -1)), found.unflatten(1, (5, -1))) > 5).all()


@pytest.mark.parametrize("how", ["cuts", "handheld", "zoom", "stage_light", "title", "uneven_rate"])
def test_ordinary_filming_keeps_the_players_and_their_sounds(how):
    solos = [staged(label, seed=seed) for seed, label in enumerate(("drum", "trumpet"))]
    sounds = torch.cat([one.stems for one in solos])
    filmed = film(
        [one.scene.video for one in solos], sounds, RATE_HZ, how, np.random.default_rng(0)
    )
    scene = Scene(Audio.from_tensor(filmed.stems.sum(0), RATE_HZ), filmed.video)
    separation = fusion(pitch=False).separate(scene)
    assert len(separation.sources) == 2
    assert (si_sdr(filmed.stems, stems_of(separation)) > 8).all()
    for box, source in zip(filmed.boxes, separation.sources, strict=True):
        assert box.contains(*source.box.centre)
        assert source.track.at(separation.box_time_s) == source.box
    in_view = [
        [one.track.at(at_s) is not None for one in separation.sources] for at_s in (1, 3.7, 5.3)
    ]
    expected = {"cuts": [[1, 1], [1, 0], [0, 1]], "title": [[0, 0], [1, 1], [1, 1]]}
    assert in_view == expected.get(how, [[1, 1]] * 3)


def test_a_player_who_is_out_of_view_for_whole_segments_keeps_their_stem():
    example = staged("xylophone", "cello", seconds=12)
    whole, (_, right) = example.scene.video, example.players

    def picture(frame):
        pixels = next(whole.frames_at([frame / whole.fps])).pixels.copy()
        pixels[:, right.box.x :] *= frame / whole.fps < 5
        return pixels

    scene = replace(example.scene, video=Pictures(picture, round(12 * whole.fps), whole.fps))
    separation = fusion(segment_s=4, pitch=False).separate(scene)
    assert separation.sources[1].track.at(10) is None
    assert (
        si_sdr(example.stems[:, 8 * RATE_HZ :], stems_of(separation)[:, 8 * RATE_HZ :]) > 5
    ).all()


@pytest.mark.usefixtures("drawn_faces")
def test_people_with_one_voice_who_take_turns_come_apart_and_a_listener_gets_nothing(talker):
    turns = [lambda t: t % 4 < 2, lambda t: t < 0, lambda t: t % 4 >= 2]
    sounds, faces = zip(*(talker(seed, 6, turn) for seed, turn in enumerate(turns)), strict=True)
    video = Pictures(lambda frame: np.hstack([face(frame / 25) for face in faces]), 150, 25)
    scene = Scene(Audio.from_tensor(sum(sounds), RATE_HZ), video)
    separation = fusion(pitch=False).separate(scene)
    assert [one.label for one in separation.sources] == ["voice", "voice"]
    assert [one.box.centre[0] // 160 for one in separation.sources] == [0, 2]
    assert (si_sdr(torch.stack(sounds[::2]), stems_of(separation)) > 12).all()


def test_one_source_that_holds_two_sounds_says_so(duet):
    example, _ = duet
    scene = Scene(example.scene.audio, source_count=1)
    together = fusion(pitch=False).separate(scene)
    assert "several sounds" in together.notes[0] and "--sources 2 or more" in together.notes[0]
    solo = fusion(pitch=False).separate(with_sound(scene, example.stems[1]))
    assert solo.sources[0].confidence > 0.8 and not solo.notes


def test_a_box_on_one_of_two_players_leaves_the_other_sound_in_the_rest(duet):
    example, _ = duet
    separation = fusion().separate(replace(example.scene, boxes=(example.players[1].box,)))
    found = torch.cat([separation.rest.read(), stems_of(separation)])
    assert (si_sdr(example.stems, found) > 8).all()
    assert separation.sources[0].box == example.players[1].box


def test_nmf_refines_the_masks_of_music_and_not_those_of_voices():
    scene = staged("drum", "trumpet", seconds=2).scene
    span_s, store, shares = (0, 2), [], torch.eye(2).repeat(1, 4)
    with_nmf, without = (
        SoundClusterer(scene, fusion().network, 2, 0, views=1, pitch=False, stereo=False, nmf=nmf)
        for nmf in (True, False)
    )
    music = with_nmf.cluster(span_s, store)
    voices = replace(music, classes=torch.eye(12)[[SOUND_CLASSES.index("voice")] * 8])
    power = segment_sound(scene.audio, span_s, torch.device("cpu")).power
    for segment, is_refined in ((music, True), (voices, False)):
        masks = [
            one.source_masks(span_s, power, segment, store[0], shares)
            for one in (with_nmf, without)
        ]
        assert torch.equal(*masks) != is_refined


def test_retuning_pitch_streams_does_not_change_fusion(monkeypatch):
    scene = Scene(staged("violin", "flute", seconds=1).scene.audio, source_count=2)
    method, before = fusion(), stems_of(fusion().separate(scene))
    monkeypatch.setattr("seesep.config.CONFIG_DIR", Path("nowhere"))
    assert torch.equal(stems_of(method.separate(scene)), before)
