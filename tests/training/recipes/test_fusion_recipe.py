import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import seesep
from seesep.checkpoint import load_checkpoint
from seesep.commands.main import main
from seesep.datasets import load_dataset
from seesep.datasets.synthesis.instrument import Instrument
from seesep.datasets.synthesis.sounds.parts import melody
from seesep.datasets.synthesis.sounds.sampler import Sampler
from seesep.datasets.synthesis.sounds.songs import random_song
from seesep.media.codecs import LOSSY_CODECS, through_codec
from seesep.methods import load_method, method_from_checkpoint
from seesep.methods.fusion.embeddings import WEIGHTS_FILE, shipped_network
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.network.loss import embedding_losses
from seesep.methods.fusion.refinement import REFINER_FILE, refiner_state
from seesep.metrics.separation import si_sdr
from seesep.sound_classes import SOUND_CLASSES, sound_class
from seesep.training.recipes.fusion import mixtures, rendered
from seesep.training.recipes.fusion.bank import SAMPLES, Bank, prepare_bank
from seesep.training.recipes.fusion.embedding_training import EmbeddingTraining
from seesep.training.recipes.fusion.mixtures import BankMixtures
from seesep.training.recipes.fusion.refiner_mixtures import RefinerMixture, first_masks
from seesep.training.recipes.fusion.refiner_training import (
    RefinerTraining,
    scale_invariant_error_db,
)

SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")
RATE_HZ = 16_000


def tone(pitch_hz, seconds, partials=1):
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    return 0.2 * sum(np.sin(2 * np.pi * k * pitch_hz * times_s) / k for k in range(1, partials + 1))


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("sounds"), np.random.default_rng(0)
    files = {
        "solos/flute/a.wav": tone(1500, 6),
        "solos/cello/a.flac": tone(110, 6, 4),
        "speech/bell/1.wav": tone(200, 3, 3),
        "speech/bell/2.wav": tone(220, 3, 3),
        "everyday/rain/a.wav": 0.1 * rng.standard_normal(6 * RATE_HZ),
        "notes/trumpet/trumpet_m69.wav": tone(440, 1, 5),
        "notes/drumkit/kick.wav": tone(60, 0.2),
        "rooms/hall.wav": 0.3 * rng.standard_normal(2000) * np.exp(-np.arange(2000) / 300),
    }
    for name, sound in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(root / name, sound, RATE_HZ)
    return root


@pytest.fixture(scope="module")
def words(sounds, tiny_fusion):
    return ["train", "data=sounds", f"data.root={sounds}", "data.split.by=time", *tiny_fusion]


def bank_of(root, **settings):
    method = load_method("fusion", {"training.bank": {"clips": 24, **settings}})
    dataset = load_dataset("sounds", {"root": root, "split.by": "time"})
    return prepare_bank(dataset, "train", method.settings.training.bank)


def refusal(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("acoustic_guitar", "plucked"),
        ("double_bass", "bowed"),
        ("bass-electric", "plucked"),
        ("contrabass-pizz", "plucked"),
        ("jaw-harp", "other"),
        ("Accordion 2", "free_reed"),
        ("bass_clarinet", "woodwind"),
        ("wind instruments", "woodwind"),
        ("cellos", "bowed"),
        ("take 7", None),
    ],
)
def test_a_name_gives_the_class(name, expected):
    assert sound_class(name) == expected


def test_a_folder_of_sounds_has_labels_speakers_notes_and_rooms(sounds):
    dataset = load_dataset("sounds", {"root": sounds, "split.val": 0, "split.test": 0})
    solos = dataset.solos("train")
    assert [solo.label for solo in solos] == ["rain", "cello", "flute", "speech", "speech"]
    assert len({dataset.video_key(solo) for solo in solos}) == 4
    assert sorted(dataset.notes()) == ["drumkit", "trumpet"] and len(dataset.rooms()) == 1


def test_the_bank_is_made_once_and_its_classes_are_those_of_its_sounds(sounds):
    bank = bank_of(sounds, rendered_share=0)
    made = (bank.folder / "sounds.npy").stat().st_mtime_ns
    assert (bank_of(sounds, rendered_share=0).folder / "sounds.npy").stat().st_mtime_ns == made
    clips, classes = bank.sounds().reshape(-1, SAMPLES).astype(float), bank.classes().ravel()
    np.testing.assert_allclose(clips.std(1), 1, atol=0.02)
    peaks_hz = np.abs(np.fft.rfft(clips)).argmax(1) * RATE_HZ / SAMPLES
    flutes = classes == SOUND_CLASSES.index("woodwind")
    assert flutes.any() and np.array_equal(flutes, abs(peaks_hz - 1500) < 5)
    assert SOUND_CLASSES.index("brass") in bank_of(sounds, rendered_share=1).classes()


def test_a_changed_file_makes_a_new_bank_and_a_bad_one_is_left_out(sounds, tmp_path):
    root = shutil.copytree(sounds, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    before = bank_of(root, clips=3)
    (root / "solos/flute/a.wav").write_text("not sound")
    with pytest.warns(seesep.SeesepWarning, match="flute/a.wav.*left out"):
        assert bank_of(root, clips=3).folder != before.folder


def test_the_sampler_plays_the_pitch_that_is_asked_for():
    instrument = Sampler("flute", [(Path("flute_m69.wav"), tone(440, 3))])
    song = random_song(np.random.default_rng(0))._replace(tuning=0.0, beat_s=0.8)
    sound = instrument.play(song, 4 * RATE_HZ, np.random.default_rng(1))
    note, *_ = melody(4, song, instrument._instrument(), np.random.default_rng(1))
    held = sound[round((note.onset_s + 0.15) * RATE_HZ) : round((note.onset_s + 0.35) * RATE_HZ)]
    pitch = 69 + 12 * np.log2(np.abs(np.fft.rfft(held, RATE_HZ)).argmax() / 440)
    assert pitch == pytest.approx(note.midi, abs=0.4) and note.midi != 69


@pytest.mark.parametrize("seed", range(5))
def test_a_melody_keeps_to_its_songs_key_and_beat(seed):
    rng = np.random.default_rng(seed)
    song = random_song(rng)._replace(beat_s=0.48)  # slow enough to tell looseness from chance
    notes = melody(7, song, Instrument((50, 80)), rng)
    assert {(note.midi - song.tonic) % 12 for note in notes} <= {0, 2, 4, 5, 7, 9, 11}
    beats = (np.array([note.onset_s for note in notes]) - song.start_s) / (song.beat_s / 4)
    assert abs(beats - beats.round()).max() * song.beat_s / 4 <= 0.03


@pytest.mark.parametrize("codec", LOSSY_CODECS)
def test_a_codec_changes_a_sound_without_delaying_it(codec):
    sound = (tone(300, 1, 5) * np.hanning(RATE_HZ) ** 8).astype(np.float32)
    coded = through_codec(sound, RATE_HZ, codec, 16_000)
    assert 10 < si_sdr(torch.from_numpy(sound), torch.from_numpy(coded)) < 90


def test_the_players_of_a_group_stay_in_step_and_an_example_follows_from_its_number(
    tmp_path, monkeypatch
):
    noise = np.random.default_rng(0).standard_normal((2, 1, SAMPLES))
    np.save(tmp_path / "sounds.npy", noise.repeat(3, 1).astype(np.float16))
    np.save(tmp_path / "classes.npy", np.zeros((2, 3), int))
    examples = BankMixtures(Bank(tmp_path), 32, 0)
    assert torch.equal(examples[3].power, examples[3].power)
    assert not torch.equal(examples[3].power, examples[4].power)
    torch.testing.assert_close(examples[3].shares.sum(1), torch.ones(len(examples[3].bins)))
    monkeypatch.setattr(mixtures, "_ONE_GROUP_SHARE", 1)
    (first, second), _ = examples.sources(np.random.default_rng(0), 2)
    assert (first * second.conj()).angle().abs().max() < 1e-3  # equalisers keep the phases


def test_another_speed_adds_no_partial(tmp_path):
    np.save(tmp_path / "sounds.npy", np.tile(tone(4000, 7), (1, 3, 1)).astype(np.float16))
    np.save(tmp_path / "classes.npy", np.zeros((1, 3), int))
    cut = BankMixtures(Bank(tmp_path), 32, 0)._cuts([0], 1, np.random.default_rng(0))[0]
    power = torch.fft.rfft(cut * torch.hann_window(len(cut))).abs().square()
    peak = int(power.argmax())
    assert abs(peak * RATE_HZ / len(cut) - 4000) > 50
    assert power[peak - 20 : peak + 20].sum() > 0.9999 * power.sum()


def test_players_who_take_turns_are_each_heard_alone(monkeypatch):
    monkeypatch.setattr(mixtures, "_TURNS_SHARE", 1)
    first, second = mixtures._rests(2, 160, np.random.default_rng(0))
    assert (first[0], second[0], first[-1], second[-1]) == (1, 0, 0, 1)


def test_the_loss_is_least_for_the_true_groups_and_classes():
    owners = torch.arange(60) % 2
    shares, classes = torch.eye(3)[owners][None], torch.tensor([[4, -1, -1]])
    embeddings, logits = torch.eye(24)[owners][None], 20 * torch.eye(12)[4].expand(1, 60, 12)
    best = embedding_losses(embeddings, logits, shares, classes)
    wrong = embedding_losses(embeddings[:, owners.argsort()], logits.roll(1, 2), shares, classes)
    assert best["affinity"] == 0 and best["class"] < 1e-6 and best["mask"] < -4.5
    assert all(wrong[name] > best[name] + 0.5 for name in best)


def test_the_shipped_network_is_small_and_has_a_far_lower_loss_than_a_new_one(sounds):
    examples = BankMixtures(bank_of(sounds, rendered_share=1), 64, 0)
    batch = torch.utils.data.default_collate([examples[at] for at in range(6)])
    new = load_method("fusion")
    new.reset(0)
    losses = []
    for network in (new.network, shipped_network(torch.device("cpu"))):
        embeddings, _ = network(batch.power, batch.bins)
        losses.append(sum(embedding_losses(embeddings, None, batch.shares, batch.classes).values()))
    assert losses[0].mean() > losses[1].mean() + 0.5
    assert WEIGHTS_FILE.stat().st_size < 15e6


def test_a_run_learns_and_its_checkpoint_separates_and_names_the_classes(words, tmp_path):
    learning = ["method.training.steps=90", "method.training.learning_rate=0.01"]
    main(
        [
            *words,
            *learning,
            "method.training.bank={clips:30,rendered_share:0}",
            f"output_dir={tmp_path / 'run'}",
        ]
    )
    stems = np.stack([tone(1500, 2), tone(110, 2, 4)])
    soundfile.write(tmp_path / "duet.wav", stems.sum(0), RATE_HZ)
    checkpoint = tmp_path / "run" / "model.pt"
    found = seesep.separate(
        tmp_path / "duet.wav", checkpoint=checkpoint, sources=2, settings={"pitch": False}
    )
    scores = si_sdr(
        torch.from_numpy(stems)[:, None], torch.cat([s.audio.read() for s in found.sources])
    )
    assert scores.amax(1).min() > 10
    classes = found.sources[scores[0].argmax()].details["sound_classes"]
    assert max(classes, key=classes.get) == "woodwind"
    assert sum(classes.values()) == pytest.approx(1, abs=0.01)


def test_a_stopped_run_resumes_to_the_same_model_also_on_two_processes(
    words, tmp_path, monkeypatch
):
    words = [*words, "method.training.steps=4", "trainer.validate_every=2"]
    main([*words, f"output_dir={tmp_path / 'unbroken'}"])
    with monkeypatch.context() as patch, pytest.raises(SystemExit):

        def stop(module, *_):
            if module.global_step == 3:
                raise seesep.SeesepError("stopped")

        patch.setattr(EmbeddingTraining, "on_train_batch_end", stop)
        main([*words, f"output_dir={tmp_path / 'stopped'}"])
    halfway = load_checkpoint(tmp_path / "stopped" / "latest.pt").state
    shutil.copytree(tmp_path / "stopped", tmp_path / "shared")
    main(["train", f"resume={tmp_path / 'stopped'}"])
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    main(["train", f"resume={tmp_path / 'shared'}", "trainer.devices=2"])
    unbroken, stopped, shared = (
        load_checkpoint(tmp_path / name / "model.pt").state
        for name in ("unbroken", "stopped", "shared")
    )
    torch.testing.assert_close(stopped, unbroken, rtol=0, atol=0)
    assert json.loads((tmp_path / "shared" / "hardware.json").read_text())["processes"] == 2
    # Batch norm sees other passes, so two processes only come near.
    after, before = (
        (state["head.2.weight"] - unbroken["head.2.weight"]).norm() for state in (shared, halfway)
    )
    assert after < 0.5 * before


def test_training_can_start_from_a_checkpoint_of_the_same_design(words, tmp_path, capsys):
    words = [*words, "method.training.steps=1"]
    main([*words, "seed=1", f"output_dir={tmp_path / 'first'}"])
    words += [f"method.training.weights={tmp_path / 'first' / 'model.pt'}"]
    main([*words, "method.training.learning_rate=1e-9", f"output_dir={tmp_path / 'next'}"])
    first, second = (
        load_checkpoint(tmp_path / one / "model.pt").state for one in ("first", "next")
    )
    torch.testing.assert_close(first["head.0.weight"], second["head.0.weight"])
    other = [*words, "method.backbone=frames", f"output_dir={tmp_path / 'other'}"]
    assert "do not fit this size and backbone" in refusal(other, capsys)


def test_the_refiner_learns_behind_a_frozen_network_and_resumes_to_the_same_model(
    words, tmp_path, monkeypatch
):
    main([*words, "method.training.steps=2", f"output_dir={tmp_path / 'first'}"])
    words = [*words, "method.training.stage=refiner", "method.training.steps=3"]
    words += [f"method.training.weights={tmp_path / 'first/model.pt'}", "trainer.validate_every=2"]
    main([*words, f"output_dir={tmp_path / 'unbroken'}"])
    with monkeypatch.context() as patch, pytest.raises(SystemExit):

        def stop(module, *_):
            if module.global_step == 2:
                raise KeyboardInterrupt

        patch.setattr(RefinerTraining, "on_train_batch_start", stop)
        main([*words, f"output_dir={tmp_path / 'stopped'}"])
    main(["train", f"resume={tmp_path / 'stopped'}"])
    first, unbroken, stopped = (
        load_checkpoint(tmp_path / name / "model.pt").state
        for name in ("first", "unbroken", "stopped")
    )
    torch.testing.assert_close(stopped, unbroken, rtol=0, atol=0)
    torch.testing.assert_close({key: unbroken[key] for key in first}, first, rtol=0, atol=0)
    refiner = method_from_checkpoint(tmp_path / "unbroken" / "model.pt").refiner
    assert all(one.layers[-1].weight.any() for one in refiner.passes)
    torch.testing.assert_close(refiner.state_dict(), refiner_state(unbroken))


def test_the_shipped_refiner_can_be_tuned_and_needs_a_network_that_exists(words, tmp_path, capsys):
    words = [*words, "method.training={stage:refiner,steps:1,learning_rate:1e-9}"]
    assert "no such network" in refusal([*words, f"output_dir={tmp_path / 'tiny'}"], capsys)
    shipped = ["method.width_scale=1", "method.training.weights=shipped"]
    main([*words, *shipped, f"output_dir={tmp_path / 'run'}"])
    state = load_checkpoint(tmp_path / "run" / "model.pt").state
    torch.testing.assert_close(state, load_checkpoint(REFINER_FILE).state)


def test_the_refiners_loss_is_minus_the_si_sdr_and_finite_for_a_source_that_rests():
    sounds, errors = torch.randn(2, 2, 8000, generator=torch.Generator().manual_seed(0))
    estimates = 3 * (sounds + 0.5 * errors)
    losses = scale_invariant_error_db(sounds, estimates)
    torch.testing.assert_close(losses, -si_sdr(sounds, estimates), atol=0.15, rtol=0)
    resting = scale_invariant_error_db(sounds * torch.tensor([[1], [0]]), estimates)
    assert resting[1] == 0


def test_the_first_masks_of_training_go_to_their_own_sounds_unless_they_are_misled(sounds):
    stems = torch.from_numpy(np.stack([tone(1500, 1), tone(110, 1, 4)])).float()[None]
    network, doubts = shipped_network(torch.device("cpu")), torch.zeros(1, 2, 8)
    scores = []
    for lead in (0, 3):
        doubts[:, 1] = lead
        masks = first_masks(network, RefinerMixture(stems, doubts, ""))
        scores.append(si_sdr(stems, STFT.inverse(masks * STFT(stems.sum(1)), RATE_HZ))[0])
    assert scores[0].min() > 15 and scores[1][1] < 3


def test_sounds_can_be_scored_and_are_refused_by_a_method_that_needs_pictures(
    sounds, tmp_path, capsys
):
    data = ["data=sounds", f"data.root={sounds}", "data.split={by:time,test:0.3}"]
    main(["evaluate", *data, "count=1", "method=mixture", f"output_dir={tmp_path / 'scores'}"])
    assert json.loads((tmp_path / "scores" / "summary.json").read_text())["picture"] == "none"
    assert "has no solo videos" in refusal(
        ["train", *data, f"output_dir={tmp_path / 'run'}"], capsys
    )


@pytest.mark.skipif(
    not (SOUNDFONT.exists() and all(map(shutil.which, ["fluidsynth", "espeak-ng", "flite"]))),
    reason="needs fluidsynth, its General MIDI soundfont, espeak-ng and flite",
)
def test_the_command_of_0_1_writes_weights_that_can_take_the_place_of_the_shipped_ones(
    tmp_path, monkeypatch
):
    path = tmp_path / "ear.pt"
    rendered.main([str(SOUNDFONT), "-o", str(path), "--sounds", "3", "--steps", "1", "--float32"])
    monkeypatch.setattr("seesep.methods.fusion.embeddings.WEIGHTS_FILE", path)
    network = shipped_network.__wrapped__(torch.device("cpu"))
    torch.testing.assert_close(network.state_dict(), load_checkpoint(path).state)


def test_late_mixtures_are_more_often_of_voices_alone_and_early_ones_do_not_change(tmp_path):
    noise = np.random.default_rng(0).standard_normal((8, 3, SAMPLES))
    np.save(tmp_path / "sounds.npy", noise.astype(np.float16))
    voice, other = SOUND_CLASSES.index("voice"), SOUND_CLASSES.index("other")
    np.save(tmp_path / "classes.npy", np.tile([voice, other, other], (8, 1)))
    plain, staged = BankMixtures(Bank(tmp_path), 16, 0), BankMixtures(Bank(tmp_path), 16, 0, 5)
    assert torch.equal(plain[4].power, staged[4].power)
    shares = [
        np.mean([one[at].classes.tolist()[:3] == [voice, voice, -1] for at in range(5, 305)])
        for one in (plain, staged)
    ]
    assert shares[1] == pytest.approx(0.8 * shares[0] + 0.2 * 0.85, abs=0.06)
