import csv
from dataclasses import replace

import mido
import numpy as np
import pytest
import torch
from scipy.signal import oaconvolve

from seesep.commands.main import main
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.export.pitches import write_pitches
from seesep.media import Audio, Box, write_video, write_wav
from seesep.media.video import Pictures
from seesep.methods import load_method
from seesep.methods.pitch_streams import method as pitch_streams
from seesep.methods.pitch_streams import note_naming
from seesep.metrics.pitch import streaming_accuracy
from seesep.scene import Scene

STILL = Pictures(lambda _: np.full((48, 64, 3), 90, np.uint8), 40, 10)


@pytest.fixture(scope="module")
def duet():
    """The lower instrument is on the left, against the order that the paper assumes."""
    ensemble = stage_ensemble(["cello", "violin"], 4.0, 5, rest_share=0.3, height_px=112, fps=12)
    return ensemble.example(16_000)


def snr_db(stems, separation):
    """Half of a duet's mixture scores 3 dB."""
    found = torch.cat([source.audio.read() for source in separation.sources])
    return 10 * (stems.var(1) / (found - stems).var(1)).log10()


def test_source_k_is_the_player_in_box_k(duet):
    boxes = tuple(player.box for player in duet.players)
    separation = load_method("pitch_streams").separate(replace(duet.scene, boxes=boxes))
    assert tuple(source.box for source in separation.sources) == boxes
    assert snr_db(duet.stems, separation).min() > 5


def test_by_sound_the_highest_voice_is_first_and_windows_leave_no_seam(duet, monkeypatch):
    monkeypatch.setattr(note_naming, "_WINDOW_S", 1.7)
    separation = load_method("pitch_streams").separate(Scene(duet.scene.audio, source_count=2))
    assert snr_db(duet.stems.flip(0), separation).min() > 15


def test_a_still_picture_falls_back_on_the_ear_and_says_so(duet):
    method, audio = load_method("pitch_streams"), duet.scene.audio
    for scene in (
        Scene(audio, STILL),
        Scene(audio, STILL, (Box(0, 0, 32, 48), Box(32, 0, 32, 48))),
    ):
        found = method.transcribe(scene)
        assert found.f0_hz.any(1).sum() >= 2
        assert tuple(found.boxes) == scene.boxes
        assert "by sound alone" in found.messages[0]


@pytest.mark.parametrize("count", [None, 2])
def test_silence_gives_silence_and_a_note(count):
    scene = Scene(Audio(8000, 2, 1600), source_count=count)
    separation = load_method("pitch_streams").separate(scene)
    assert [source.audio.rms() for source in separation.sources] == [0] * (count or 0)
    assert separation.notes == ["No pitch was heard."]


def test_a_clearly_heard_voice_overrules_a_seen_rest_only_up_to_the_floor(duet):
    margins = torch.tensor([[-2.0], [-1.0]]).expand(2, 400)
    method = load_method("pitch_streams")
    analysis = pitch_streams.PitchAnalysis(duet.scene.audio, method.settings.pitch)
    playing = method.who_plays(margins, analysis)
    assert not playing[0].any()
    assert torch.equal(playing[1], analysis.heard_voices() > 0)
    as_in_the_paper = load_method("pitch_streams", {"playing.heard_floor": 0})
    assert not as_in_the_paper.who_plays(margins, analysis).any()


def test_the_command_needs_no_flags_and_its_files_agree(duet, tmp_path, capsys):
    video, folder = tmp_path / "a $duet$.mkv", tmp_path / "out"
    write_video(video, duet.scene.video.frames(), duet.scene.audio, fps=12)
    main(["pitch", str(video), "-o", str(folder)])
    assert "source 2  box" in capsys.readouterr().out
    with (folder / "pitches.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["time_s", "source", "f0_hz"]
    table = torch.zeros(2, 400)
    for time_s, source, f0_hz in rows:
        table[int(source) - 1, round(100 * float(time_s))] = float(f0_hz)
    truth = torch.stack([player.pitch.values[:400] for player in duet.players])
    assert min(streaming_accuracy(truth[[k]], table[[k]]) for k in (0, 1)) > 0.6

    score = mido.MidiFile(folder / "pitches.mid")
    assert [track.name for track in score.tracks] == ["source 1", "source 2"]
    played, now_s, began_s = torch.zeros(2, 400), 0.0, {}
    for message in score:
        now_s += message.time
        if message.type == "note_on":
            began_s[message.channel] = now_s
        elif message.type == "note_off":
            frames = slice(round(100 * began_s[message.channel]), round(100 * now_s))
            played[message.channel, frames] = 440 * 2 ** ((message.note - 69) / 12)
    assert streaming_accuracy(table, played) > 0.9
    assert (folder / "pitches.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_writes_empty_results_for_silence_and_refuses_plainly(tmp_path, capsys):
    write_wav(tmp_path / "silence.wav", Audio(8000, 1, 1600))
    command = ["pitch", str(tmp_path / "silence.wav"), "-o", str(tmp_path / "out")]
    main(command)
    assert (tmp_path / "out" / "pitches.csv").read_text().split() == ["time_s,source,f0_hz"]
    assert "No pitch was heard." in capsys.readouterr().out
    for flags, cause in [
        ([], "already holds"),
        (["--overwrite", "--seed", "-1"], "seed"),
        (["--overwrite", "--set", "pitch.lowest_midi=100"], "below highest_midi"),
    ]:
        with pytest.raises(SystemExit):
            main(command + flags)
        assert cause in capsys.readouterr().err


def test_the_papers_preset_separates_a_duet_and_is_recorded(duet):
    boxes = tuple(player.box for player in reversed(duet.players))  # the highest instrument first
    method = load_method("pitch_streams", {"preset": "paper", "masks.power": 1.5})
    separation = method.separate(replace(duet.scene, boxes=boxes))
    assert snr_db(duet.stems.flip(0), separation).min() > 12
    assert separation.details == {"preset": "paper", "changed_settings": {"masks.power": 1.5}}


def test_chords_go_whole_to_their_player_and_into_the_files(tmp_path):
    times_s = torch.arange(48_000) / 16_000

    def tone(midi, slope, vibrato=0.0):
        hz = 440 * 2 ** ((midi + vibrato * (35 * times_s).sin() - 69) / 12)
        phase = 2 * torch.pi * hz.double().cumsum(0) / 16_000
        return sum((k * phase).sin() / k**slope for k in range(1, 9)).float()

    late = (times_s > 1.5).float()
    stems = 0.03 * torch.stack(
        [2 * tone(78 + 2 * late, 0.5, 0.2), sum(tone(m - 2 * late, 1.5) for m in (48, 52, 55))]
    )
    scene, method = (
        Scene(Audio.from_tensor(stems.sum(0), 16_000), source_count=2),
        load_method("pitch_streams"),
    )
    assert snr_db(stems, method.separate(scene)).min() > 10
    write_pitches(replace(method.transcribe(scene), labels=["violin", "guitar"]), tmp_path, "")
    tracks = mido.MidiFile(tmp_path / "pitches.mid").tracks
    assert [one.name for one in tracks] == ["source 1 (violin)", "source 2 (guitar)"]
    assert [one[1].program for one in tracks] == [40, 24]
    keys = [{message.note for message in one if message.type == "note_on"} for one in tracks]
    assert keys == [{78, 80}, {46, 48, 50, 52, 53, 55}]


@pytest.mark.parametrize("slope", [0, 0.5, 1], ids=["white", "pink", "brown"])
def test_noise_has_no_source(slope):
    spectrum = torch.fft.rfft(torch.randn(44_100)) / torch.arange(20, 22_071) ** slope
    scene = Scene(Audio.from_tensor(1e-3 * torch.fft.irfft(spectrum), 44_100))
    assert len(load_method("pitch_streams").transcribe(scene).f0_hz) == 0


def test_a_solo_in_a_room_is_one_source():
    sound = stage_ensemble(["violin"], 4.0, 2, rest_share=0, height_px=64).example(22_050).stems[0]
    room = 0.012 * torch.randn(11_025) * 1e-3 ** (torch.arange(11_025) / 11_025)
    sound = sound + torch.from_numpy(oaconvolve(sound, room))[: len(sound)]
    assert (
        len(load_method("pitch_streams").transcribe(Scene(Audio.from_tensor(sound, 22_050))).f0_hz)
        == 1
    )


def test_a_real_guitar_and_violin_are_found_through_their_close_ups(shared_data, models, tmp_path):
    video, faces = shared_data / "duets" / "guitar_violin.mp4", f"models.faces={models['faces']}"
    main(["pitch", str(video), "-o", str(tmp_path / "out"), "--set", faces])
    tracks = mido.MidiFile(tmp_path / "out" / "pitches.mid").tracks
    assert [one.name for one in tracks] == ["source 1 (violin)", "source 2 (guitar)"]
    violin, guitar = (np.median([m.note for m in one if m.type == "note_on"]) for one in tracks)
    assert violin > guitar + 5
