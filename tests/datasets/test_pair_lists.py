import json

import pytest
import torch

from seesep import SeesepError
from seesep.commands.main import main
from seesep.datasets import load_dataset
from seesep.datasets.common.pair_lists import pair_mixtures, read_pairs
from seesep.media import Audio
from seesep.media.video import Pictures
from seesep.media.writing import write_video

ROWS = "/flute/-ab_1.wav, /cello/123.wav\n/flute/x.wav, /cello/123.wav\n"
SOUNDS = {"flute/-ab_1": 0.3, "cello/123": 0.01}


@pytest.mark.parametrize(
    "saved",
    [
        ROWS.encode(),
        ROWS.replace("\n", "\r\n").encode("utf-16"),
        ("first;second\n" + ROWS.replace(", ", ";")).encode("utf-8-sig"),
        "".join(f'"{row}"\n' for row in ROWS.splitlines()).encode(),
        "".join(f"{n}\t{row}\n" for n, row in enumerate(ROWS.splitlines())).encode(),
        ROWS.replace("/", "\\").replace(",", "").encode(),
    ],
)
def test_a_list_is_read_however_it_was_saved(tmp_path, saved):
    (tmp_path / "pairs.csv").write_bytes(saved)
    found = [pair.names for pair in read_pairs(tmp_path / "pairs.csv")]
    assert found == [["-ab_1", "123"], ["x", "123"]]


@pytest.mark.parametrize("last", ["/flute/a.wav", "/flute/a.wav,/flute/a.mp4,122", "a, b"])
def test_a_row_that_is_no_pair_is_refused_by_its_line(tmp_path, last):
    (tmp_path / "pairs.csv").write_text(ROWS + last)
    with pytest.raises(SeesepError, match="line 3 is not a pair"):
        read_pairs(tmp_path / "pairs.csv")


@pytest.fixture(scope="module")
def solos(tmp_path_factory):
    root, sounds = tmp_path_factory.mktemp("pairs"), []
    for seed, (name, level) in enumerate(SOUNDS.items()):
        (root / name).parent.mkdir()
        noise = torch.rand(12 * 11_025, generator=torch.Generator().manual_seed(seed))
        sounds.append(level * (2 * noise - 1))
        picture = Pictures(lambda _: torch.zeros(32, 32, 3).byte().numpy(), 12, 1)
        write_video(
            root / f"{name}.mkv", picture.frames(), Audio.from_tensor(sounds[-1], 11_025), fps=1
        )
    (root / "testsepmusic.csv").write_text(ROWS)
    return root, torch.stack(sounds)


@pytest.mark.filterwarnings("ignore:.*1 of its 2 pairs")
def test_an_excerpt_lies_around_the_middle_frame_at_half_of_its_own_level(solos):
    root, sounds = solos
    (root / "testmusic.csv").write_text("/flute/-ab_1.wav,/flute/-ab_1.mp4,15\n")
    dataset = load_dataset("folder", {"root": root, "rate_hz": 11_025})
    (mixture,), _ = pair_mixtures(root / "testsepmusic.csv", dataset)
    for stem, sound, frames in zip(dataset.load(mixture).stems, sounds, (15, 13), strict=True):
        first = int((frames // 2 + 0.5) * 11_025) - 65_535 // 2
        torch.testing.assert_close(stem, sound[first : first + 65_535] / 2, atol=1e-4, rtol=0)


def test_an_evaluation_takes_the_lists_rate_and_reports_the_pairs_that_are_gone(
    solos, tmp_path, capsys
):
    words = ["method=mixture", "data=folder", f"data.root={solos[0]}", f"output_dir={tmp_path}"]
    main(["evaluate", *words, f"mixtures={solos[0] / 'testsepmusic.csv'}"])
    assert "1 of its 2 pairs are left out" in capsys.readouterr().err
    config, summary = (
        json.loads((tmp_path / f"{n}.json").read_text()) for n in ("config", "summary")
    )
    assert (config["data"]["rate_hz"], summary["mixtures"], summary["pairs_missing"]) == (
        11_025,
        1,
        1,
    )
    assert (tmp_path / "missing_pairs.csv").read_text().splitlines()[1] == "2,x,is not on disk"
