import csv
from dataclasses import replace

import mido
import numpy as np
import pytest
import torch

from seesep.commands.main import main
from seesep.datasets.stage import stage_ensemble
from seesep.media import Audio, Box, write_video, write_wav
from seesep.media.video import Pictures
from seesep.methods import load_method, pitch_streams
from seesep.metrics.pitch import streaming_accuracy
from seesep.scene import Scene

STILL = Pictures(lambda _: np.full((48, 64, 3), 90, np.uint8), 40, 10)


@pytest.fixture(scope="module")
def duet():
    """The lower instrument is on the left, against the order that the paper assumes."""
    ensemble = stage_ensemble(["cello", "violin"], 4.0, 5, rest_share=0.3, height_px=112, fps=12)
    return ensemble.example(16_000)


def snr_db(stems, separation):
    found = torch.cat([source.audio.read() for source in separation.sources])
    return 10 * (stems.var(1) / (found - stems).var(1)).log10()


def test_source_k_is_the_player_in_box_k(duet):
    boxes = tuple(player.box for player in duet.players)
    separation = load_method("pitch_streams").separate(replace(duet.scene, boxes=boxes))
    assert tuple(source.box for source in separation.sources) == boxes
    assert snr_db(duet.stems, separation).min() > 5


def test_by_ear_the_highest_voice_is_first_and_windows_leave_no_seam(duet, monkeypatch):
    monkeypatch.setattr(pitch_streams, "_WINDOW_S", 1.7)
    separation = load_method("pitch_streams").separate(Scene(duet.scene.audio, source_count=2))
    assert snr_db(duet.stems.flip(0), separation).min() > 5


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
