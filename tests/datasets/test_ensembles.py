"""Bach10, URMP and EEP, on small copies of their layouts."""

import numpy as np
import pytest
import soundfile
import torch
from scipy.io import savemat

from seesep.datasets import load_dataset
from seesep.datasets.base import Mixture, Part
from seesep.datasets.synthesis.stage.miming import notes_of_pitch
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.errors import ConfigError, InputError
from seesep.media import write_video
from seesep.scene import Series
from seesep.vision.motion.bowing import track_speeds

RATE_HZ = 8000


def write_tone(path, hz, seconds=1.0, level=0.1):
    path.parent.mkdir(parents=True, exist_ok=True)
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    soundfile.write(path, level * np.sin(2 * np.pi * hz * times_s), RATE_HZ)


def tones_of(example):
    peaks = torch.fft.rfft(example.stems).abs().argmax(dim=1)
    return (peaks / example.scene.duration_s).round().tolist()


def dataset(name, root, **settings):
    return load_dataset(name, {"root": str(root), "rate_hz": RATE_HZ, **settings})


def mixtures(data, num_mix, split="test"):
    return data.mixtures(split, num_mix, None, 0)


@pytest.fixture(scope="module")
def bach10(tmp_path_factory):
    """Part k sounds 100 (k + 1) Hz, and is annotated with one note from frame 50 k + 1."""
    root = tmp_path_factory.mktemp("bach10")
    for piece in ("01-Ach", "02-Nun", "03-Die"):
        base = root / "Bach10_v1.1" / piece / piece
        pitches, notes = np.zeros((4, 295)), np.empty((4, 1), object)
        for at, part in enumerate(("violin", "clarinet", "saxphone", "bassoon")):
            write_tone(base.with_name(f"{piece}-{part}.wav"), 100 * (at + 1), 3, 0.1 * (at + 1))
            frames = np.arange(50 * at, 50 * at + 100)
            pitches[at, frames], notes[at, 0] = 69 - 12 * at, np.empty((1, 1), object)
            notes[at, 0][0, 0] = np.stack([frames + 1, pitches[at, frames]])
        write_tone(base.with_suffix(".wav"), 999)
        base.with_name(f"._{piece}-violin.wav").write_text("clutter")
        savemat(f"{base}-GTF0s.mat", {"GTF0s": pitches})
        savemat(f"{base}-GTNotes.mat", {"GTNotes": notes})
    return root


def test_bach10_has_every_sub_ensemble_and_same_instrument_duos(bach10):
    data = dataset("bach10", bach10)
    assert [len(mixtures(data, count)) for count in (1, 2, 3, 4)] == [12, 18, 12, 3]
    assert data.mixtures("test", 2, 5, 1) == data.mixtures("test", 2, 5, 1) != mixtures(data, 2)[:5]
    alike = dataset("bach10_same_instrument", bach10)
    pairs = [[part.id.split("/") for part in mixture.parts] for mixture in mixtures(alike, 2)]
    assert len(pairs) == 12
    assert all(a[0] != b[0] and a[1] == b[1] for a, b in pairs)


def test_bach10_stems_and_pitches_belong_together(bach10):
    data = dataset("bach10", bach10, start_s=0.25, duration_s=2)
    example = data.load(mixtures(data, 4)[0])
    assert data.origin == ("real", "none") and example.scene.video is None
    assert tones_of(example) == [100, 200, 300, 400]
    assert torch.allclose(example.scene.audio.read()[0], example.stems.sum(dim=0))
    clarinet = example.players[1]
    sounding_s = clarinet.pitch.times_s[clarinet.playing.values > 0]
    assert (clarinet.label, clarinet.pitch.values.max()) == ("clarinet", 220)
    assert [sounding_s[0], *clarinet.onsets_s] == pytest.approx([0.523 - 0.25] * 2)


def test_stems_keep_their_levels_unless_levelled(bach10):
    for equal, ratio in ((False, 2), (True, 1)):
        data = dataset("bach10", bach10, equal_loudness=equal)
        first, second = data.load(mixtures(data, 2)[0]).stems.std(dim=1)
        assert second / first == pytest.approx(ratio, rel=0.01)


@pytest.mark.parametrize("performers", ["bowed", "matching"])
def test_rendered_performers_move_when_their_stem_plays(bach10, performers):
    data = dataset("bach10", bach10, picture="rendered", performers=performers, start_s=0.2)
    example = data.load(mixtures(data, 2)[2])
    violin, bassoon = example.players
    early, late = np.arange(0, 0.7, 0.02), np.arange(1.3, 2.2, 0.02)
    assert data.origin == ("real", "rendered")
    assert tones_of(example) == [100, 400]
    assert violin.box.centre < bassoon.box.centre < example.scene.video.size
    assert track_speeds(violin.motion, early).mean() > 3 * track_speeds(violin.motion, late).mean()
    assert track_speeds(bassoon.motion, late).max() > 3 * track_speeds(bassoon.motion, early).max()


def test_a_pitch_track_alone_gives_notes():
    pitch_hz = torch.tensor([0.0, 440, 440, 220, 0]).repeat_interleave(20)
    pitch_hz[30] = 880
    notes = notes_of_pitch(Series(torch.arange(100).double() / 100, pitch_hz))
    assert np.array(notes)[:, :3] == pytest.approx(np.array([(0.2, 0.4, 69), (0.6, 0.2, 57)]))


def test_splits_share_no_piece(bach10):
    data = dataset("bach10", bach10, train_pieces=[1], val_pieces=["02-Nun"])
    names = [[m.name[:2] for m in mixtures(data, 4, split)] for split in ("train", "val", "test")]
    assert names == [["01"], ["02"], ["03"]]


@pytest.mark.parametrize(
    ("settings", "num_mix", "error", "cause"),
    [
        ({}, 5, ConfigError, "num_mix=5"),
        ({"pieces": [7]}, 2, InputError, "no piece 7"),
        ({"start_s": 9}, 2, InputError, "start_s"),
        ({"picture": "real"}, 2, ConfigError, "no video"),
        ({"train_pieces": [1], "val_pieces": [1]}, 2, ConfigError, "also in"),
    ],
)
def test_impossible_settings_are_named(bach10, settings, num_mix, error, cause):
    data = dataset("bach10", bach10, **settings)
    with pytest.raises(error, match=cause):
        data.load(mixtures(data, num_mix)[0])


@pytest.mark.parametrize("name", ["bach10", "urmp", "eep"])
def test_a_wrong_root_says_what_it_should_hold(tmp_path, name):
    with pytest.raises(InputError, match="such as"):
        mixtures(dataset(name, tmp_path), 2)


def write_urmp_piece(root, piece, codes, seconds=1.0):
    folder = root / "Dataset" / "_".join([piece, *codes])
    for number, code in enumerate(codes, 1):
        name = f"{number}_{code.replace('tbn', 'tpt')}_{piece}"
        write_tone(folder / f"AuSep_{name}.wav", 100 * number, seconds)
        (folder / f"F0s_{name}.txt").write_text(f"0.023\t0\n0.033\t{100 * number}\n")
        (folder / f"Notes_{name}.txt").write_text(f"0.03\t\t{100 * number}\t\t0.5\n")
    return folder


def test_urmp_strings_give_the_papers_count_of_sub_ensembles(tmp_path):
    for at, size in enumerate([2] * 3 + [3] * 2 + [4] * 4 + [5] * 2, 1):
        write_urmp_piece(tmp_path, f"{at:02}_Piece", ["vn", "vn", "va", "vc", "db"][:size])
    write_urmp_piece(tmp_path, "20_Mixed", ["tpt", "vn", "vc"])
    write_tone(tmp_path / "Dataset" / "Supplementary_Files" / "AuSep_1_vn_01_Piece.wav", 100)
    data = dataset("urmp_strings", tmp_path)
    assert [len(mixtures(data, count)) for count in (2, 3, 4, 5)] == [53, 38, 14, 2]


def test_urmp_fugue_is_five_seconds_of_one_quartet(tmp_path):
    for piece in ("32_Fugue", "36_Rondeau"):
        write_urmp_piece(tmp_path, piece, ["vn", "vn", "va", "vc"], 36)
    found = [mixtures(dataset("urmp_fugue", tmp_path), count) for count in (2, 3, 4)]
    assert list(map(len, found)) == [6, 4, 1]
    assert (found[0][0].parts[0].start_s, found[0][0].duration_s) == (30, 5)


def test_urmp_goes_by_track_number_and_says_what_is_missing(tmp_path):
    folder = write_urmp_piece(tmp_path, "15_Surprise", ["tpt", "tpt", "tbn"])
    data = dataset("urmp", tmp_path, picture="none")
    last = data.load(mixtures(data, 3)[0]).players[2]
    assert (last.label, last.pitch.values.tolist()) == ("trombone", [0, 300])
    with pytest.raises(InputError, match="Vid_"):
        dataset("urmp", tmp_path).load(mixtures(data, 3)[0])
    (folder / "AuSep_2_tpt_15_Surprise.wav").unlink()
    with pytest.raises(InputError, match="2 of its 3 stems"):
        mixtures(dataset("urmp", tmp_path), 2)


def test_urmp_shows_only_the_players_of_the_mixture(tmp_path):
    folder = write_urmp_piece(tmp_path, "12_Spring", ["vn", "vn", "vc"], 2)
    stage = stage_ensemble(["violin", "violin", "cello"], 2, 0, height_px=96, rest_share=0)
    write_video(folder / "Vid_12_Spring_vn_vn_vc.mp4", stage.video.frames(), None, fps=25)
    data = dataset("urmp", tmp_path)
    example = data.load(mixtures(data, 2)[1])
    pixels = next(example.scene.video.frames(gray=True)).pixels
    assert tones_of(example) == [100, 300]
    assert all(stage.boxes[2 * at].contains(*example.players[at].box.centre) for at in (0, 1))
    assert [pixels[:, x - 15 : x + 15].std() > 0 for x in (48, 144, 240)] == [True, False, True]
    solo = data.solos("test")[2]
    assert (solo.id, solo.truth().label) == (f"{folder.name}/3", "cello")
    assert solo.open().video.size == example.players[1].box[2:]

    given = dataset("urmp", tmp_path, boxes={12: [list(box) for box in stage.boxes[::-1]]})
    assert given.load(mixtures(data, 2)[0]).players[0].box == stage.boxes[2]
    parts = (Part(id=f"{folder.name}/1"), Part(id=f"{folder.name}/2", start_s=1))
    shifted = given.load(Mixture(name="shifted", parts=parts, duration_s=1))
    assert sum(player.box.w for player in shifted.players) == shifted.scene.video.size[0]


@pytest.fixture(scope="module")
def eep(tmp_path_factory):
    """Microphones sound 100 Hz, and player k's pickup 200 + 100 k Hz."""
    root = tmp_path_factory.mktemp("eep")
    solos = {"SoloVl1": "vln1", "SoloVl2": "vln2", "SoloViola": "vla", "SoloCello": "cello"}
    names = ["Violin 1", "Violin 2", "Viola", "Cello"]
    for piece in ("P1", "P2", "P3", "P4"):
        for take in (*solos, "Ensemble"):
            pack = root / f"StringQuartetEEP_{piece}_{take}"
            write_tone(pack / "room.wav", 100)
            pickups = ""
            for at, player in enumerate(solos.values()):
                if solos.get(take, player) != player:
                    continue
                write_tone(pack / f"take{at}.wav", 200 + 100 * at)
                pickups += f'<Audio Name="{names[at]}" Filename="take{at}.wav"/>'
                for descriptor in ("bow_vel", "bow_inclination"):
                    text = "repovizz,framerate=240\n" + f"{at}," * 240
                    (pack / f"{player}_{descriptor}.csv").write_text(text)
                notes = "0.0 0.2 rest\n0.2 0.5 Eb5\n0.5 0.9 G3,D4,A4\n"
                (pack / f"{pack.name}_align_{player}.notes").write_text(notes)
            (pack / f"{pack.name}.xml").write_text(
                '<?xml version="1.0" encoding="UTF-8"?><ROOT><Generic Name="Ambient">'
                '<Audio Name="Binaural" Filename="head.wav"/>'
                '<Audio Name="Cardioid microphone" Filename="room.wav"/></Generic>'
                f'<Generic Name="Pickups">{pickups}</Generic></ROOT>'
            )
    return root


def test_eep_has_the_papers_three_sets(eep):
    assert len(mixtures(dataset("eep_set1", eep), 3)) == 4
    assert len(mixtures(dataset("eep_set2", eep), 2)) == 6
    names = [mixture.name for mixture in mixtures(dataset("eep_set3", eep), 2)]
    assert names == ["P1-vln1+P2-vln1", "P1-vla+P2-vla", "P1-cello+P2-cello"]


@pytest.mark.parametrize(
    ("settings", "tones"),
    [
        ({}, [100, 100, 100]),
        ({"sound": "pickup"}, [200, 400, 500]),
        ({"takes": "ensemble", "picture": "rendered"}, [200, 400, 500]),
    ],
)
def test_eep_pairs_each_sound_with_its_own_bow_and_notes(eep, settings, tones):
    data = dataset("eep", eep, **settings)
    example = data.load(mixtures(data, 3)[0])
    assert tones_of(example) == tones
    assert [player.motion.velocity.mean() for player in example.players] == [0, 2, 3]
    assert [player.motion.inclination.mean() for player in example.players] == [0, 2, 3]
    assert example.players[1].pitch.values[[10, 30, 70]].round().tolist() == [0, 622, 440]


def test_the_real_bach10_pitches_lie_on_their_stems(shared_data):
    data = dataset("bach10", shared_data / "bach10", pieces=[1], start_s=5, duration_s=0.1)
    example = data.load(mixtures(data, 4)[0])
    spectra = torch.fft.rfft(example.stems * torch.hann_window(800), RATE_HZ).abs()
    for spectrum, player in zip(spectra, example.players, strict=True):
        harmonic = float(spectrum.argmax() / player.pitch.values.median())
        assert harmonic == pytest.approx(round(harmonic), rel=0.02)
