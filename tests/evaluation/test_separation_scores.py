import copy
import csv
import json

import pytest
import torch

from seesep.commands.main import main
from seesep.datasets.base import Example, Truth
from seesep.evaluation.scoring import SILENT_ESTIMATE_DB, score
from seesep.export.tables import write_csv
from seesep.media import Audio, Box, read_audio
from seesep.scene import Scene, Separation, Source

STEMS = torch.randn(3, 8000, generator=torch.Generator().manual_seed(0))


def scored(references, estimates, unordered=False):
    scene = Scene(Audio.from_tensor(references.sum(0), 8000))
    sources = [Source(Audio.from_tensor(estimate, 8000)) for estimate in estimates]
    example = Example(scene, references, (Truth("noise"),) * len(references))
    return score(example, [(Separation("planted", scene, sources), unordered)])[0]


def test_by_place_sources_count_where_their_boxes_lie_and_a_missed_player_gets_the_floor():
    scene = Scene(Audio.from_tensor(STEMS.sum(0), 8000))
    names = ("violin", "talker", "flute")
    players = tuple(Truth(name, Box(10 * at, 0, 10, 10)) for at, name in enumerate(names))
    parts = [(0.7 * STEMS[0], 2, "cello"), (0.3 * STEMS[0], 5, None), (STEMS[2], 14, "flute")]
    sources = [
        Source(Audio.from_tensor(one, 8000), Box(x, 0, 2, 2), label=label)
        for one, x, label in parts
    ]
    answers = [(Separation("planted", scene, sources), True)]
    (scores,) = score(Example(scene, STEMS, players), answers, in_place=True, floor_db=-10)
    assert [one.figures["si_sdr"] for one in scores][1:] == [-10, -10]
    assert scores[0].figures["si_sdr"] > 90
    assert [one.labelled for one in scores] == ["right", "wrong", "none"]


def test_nsdr_is_sdr_less_the_mixtures():
    own, floor = scored(STEMS, STEMS + 0.1 * STEMS.roll(1, 0)), scored(STEMS, [STEMS.sum(0)] * 3)
    for one, mixture in zip(own, floor, strict=True):
        assert one.figures["sdr"] == pytest.approx(20, abs=0.6)
        assert one.figures["nsdr"] == pytest.approx(one.figures["sdr"] - mixture.figures["sdr"])


def test_only_an_unknown_order_is_searched_for():
    swapped = STEMS.roll(1, 0)
    assert all(one.figures["sdr"] < -5 for one in scored(STEMS, swapped))
    assert [one.estimate for one in scored(STEMS, swapped, unordered=True)] == [1, 2, 0]


@pytest.mark.parametrize("level", [0, 10 ** (-50 / 20)])
def test_a_mixture_with_a_resting_player_is_not_scored(level):
    references = STEMS * torch.tensor([1, level, 1])[:, None]
    scores = scored(references, references)
    assert [one.status for one in scores] == [
        "silent_partner",
        "silent_reference",
        "silent_partner",
    ]
    assert not any(one.figures for one in scores)


def test_resting_players_change_no_mean_and_are_counted(tiny_stage, tmp_path, capsys):
    words = [*tiny_stage, "method=mel_nmf", "method.iterations=3"]
    plain = evaluated(words, tmp_path / "plain")["results"]
    listed = json.loads((tmp_path / "plain" / "mixtures.json").read_text())
    resting = copy.deepcopy(listed["mixtures"][0]) | {"name": "resting"}
    resting["parts"][0]["gain"] = 10 ** (-50 / 20)
    for name, mixtures in (("some", [*listed["mixtures"], resting]), ("all", [resting])):
        (tmp_path / f"{name}.json").write_text(json.dumps(listed | {"mixtures": mixtures}))
    main(["evaluate", *words, f"mixtures={tmp_path / 'some.json'}", f"output_dir={tmp_path / 'a'}"])
    assert "1 of 7 mixtures were left out" in capsys.readouterr().out
    some = json.loads((tmp_path / "a" / "summary.json").read_text())["results"]
    for name, result in some.items():
        assert (result["nsdr"], result["sdr"]) == (plain[name]["nsdr"], plain[name]["sdr"])
        assert result["mixtures_left_out"] == 1
    with pytest.raises(SystemExit):
        evaluated([*words, f"mixtures={tmp_path / 'all.json'}"], tmp_path / "b")
    assert "rests in all 1 mixtures" in capsys.readouterr().err


@pytest.mark.parametrize("estimates", [STEMS[:2], STEMS * torch.tensor([1, 1, 0])[:, None]])
@pytest.mark.parametrize("unordered", [False, True])
def test_a_silent_or_missing_estimate_gets_the_floor(estimates, unordered):
    last = scored(STEMS, estimates, unordered)[2]
    assert (last.status, last.figures["sdr"]) == ("silent_estimate", SILENT_ESTIMATE_DB)


def test_text_in_a_table_never_becomes_a_formula(tmp_path):
    write_csv(tmp_path / "t.csv", ["id", "sdr"], [["=cmd()", -1.5], ["-abc", 2]])
    assert (tmp_path / "t.csv").read_text().split() == ["id,sdr", "'=cmd(),-1.5", "'-abc,2"]


def evaluated(words, folder):
    main(["evaluate", *words, "count=6", f"output_dir={folder}"])
    return json.loads((folder / "summary.json").read_text())


def test_a_trained_model_beats_the_mixture_and_collapses_under_swapped_pictures(
    tiny_stage, tiny_checkpoint, tmp_path, capsys
):
    words = [*tiny_stage, f"checkpoint={tiny_checkpoint}", "split=train"]
    results = evaluated(words, tmp_path / "plain")["results"]
    assert results["ideal_mask"]["nsdr"]["mean"] > results["mpnet"]["nsdr"]["mean"] > 5
    assert results["mixture"]["nsdr"]["mean"] == pytest.approx(0, abs=1e-3)
    assert results["mpnet"]["nsdr"]["ci95"] > 0
    assert "rendered sound, rendered picture" in capsys.readouterr().out
    with (tmp_path / "plain" / "scores.csv").open() as file:
        rows = [float(row["nsdr"]) for row in csv.DictReader(file) if row["method"] == "mpnet"]
    assert sum(rows) / 12 == pytest.approx(results["mpnet"]["nsdr"]["mean"], abs=1e-3)
    swapped = evaluated([*words, "swap_pictures=true"], tmp_path / "swapped")
    assert swapped["results"]["mpnet"]["nsdr"]["mean"] < -3


def test_a_saved_list_gives_the_same_figures_and_export_writes_the_stems(
    tiny_stage, tiny_checkpoint, tmp_path
):
    words = [*tiny_stage, f"checkpoint={tiny_checkpoint}"]
    main(["evaluate", *words, "count=1", "seed=5", "export=true", f"output_dir={tmp_path / 'a'}"])
    again = evaluated(
        [*words, "method=mpnet", f"mixtures={tmp_path / 'a' / 'mixtures.json'}"], tmp_path / "b"
    )
    assert again == json.loads((tmp_path / "a" / "summary.json").read_text())
    example = tmp_path / "a" / "examples" / "0000"
    references = sum(read_audio(example / f"reference_{number}.wav").read() for number in (1, 2))
    torch.testing.assert_close(references, read_audio(example / "mixture.wav").read())
    assert read_audio(example / "estimate_2.wav").rms() > 0
    assert (example / "spectrograms.png").stat().st_size > 10_000


@pytest.mark.parametrize("word", ["method.stop_threshold=0.02", "+method={stop_threshold:0.02}"])
def test_a_setting_changes_a_checkpoint_even_if_it_is_the_default(
    tiny_stage, tiny_checkpoint, tmp_path, word
):
    stored = torch.load(tiny_checkpoint, weights_only=True)["method"]
    words = [*tiny_stage, f"checkpoint={tiny_checkpoint}", "method=mpnet", word, "count=1"]
    main(["evaluate", *words, f"output_dir={tmp_path}"])
    used = json.loads((tmp_path / "config.json").read_text())["method"]
    assert used == stored | {"stop_threshold": 0.02} != stored
