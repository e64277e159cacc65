import json
from urllib.error import URLError

import pytest
import soundfile
import torch
from torchaudio import pipelines
from torchaudio.models import HDemucs

import seesep
from seesep.commands.main import main
from seesep.datasets.synthesis.stage.performance import Performer, stage_ensemble
from seesep.dsp import resample
from seesep.media import Audio, write_video
from seesep.methods.fusion.given_stems import _sounding
from seesep.metrics.separation import si_sdr
from seesep.models import hdemucs

RATE_HZ, CPU = 16_000, torch.device("cpu")


@pytest.fixture(scope="module")
def band(tmp_path_factory):
    """A drum and a trumpet in view and a flute out of it, with stems as Demucs writes them."""
    folder, duet = (
        tmp_path_factory.mktemp("band"),
        stage_ensemble(["drum", "trumpet"], 5, 0, height_px=96),
    )
    stems = torch.cat(
        [duet.example(RATE_HZ).stems, Performer("flute", 5, 9).play(RATE_HZ)[0][None]]
    )
    write_video(
        folder / "band.mkv", duet.video.frames(), Audio.from_tensor(stems.sum(0), RATE_HZ), fps=25
    )
    (folder / "stems").mkdir()
    for name, stem in zip(("z", "a", "m", "empty"), [*stems, 1e-4 * stems[0]], strict=True):
        stereo = resample(stem, RATE_HZ, 44_100).expand(2, -1)
        soundfile.write(folder / "stems" / f"{name}.wav", stereo.T, 44_100, "FLOAT")
    return folder, stems, duet.boxes


def refusal(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["separate", *map(str, words)])
    assert stop.value.code
    return capsys.readouterr().err


def test_each_stem_goes_to_its_player_and_the_others_to_the_rest(band, tmp_path, capsys):
    folder, stems, boxes = band
    main(
        [
            "separate",
            str(folder / "band.mkv"),
            "--stems",
            str(folder / "stems"),
            "-o",
            str(tmp_path),
        ]
    )
    assert "from z.wav" in capsys.readouterr().out
    sources = json.loads((tmp_path / "result.json").read_text())["sources"]
    assert [source["stems"] for source in sources] == [["z.wav"], ["a.wav"]]
    result = seesep.load_result(tmp_path)
    found = torch.cat([*(one.audio.read() for one in result.sources), result.rest.read()])
    assert (si_sdr(stems, found) > 15).all()
    assert all(
        box.contains(*one.box.centre) for box, one in zip(boxes, result.sources, strict=True)
    )
    assert "empty.wav, m.wav" in result.notes[0]


def test_boxes_an_excerpt_and_stems_that_a_decoder_delayed(band, tmp_path):
    folder, stems, boxes = band
    for number, stem in enumerate(stems):
        soundfile.write(
            tmp_path / f"{number}.wav", torch.nn.functional.pad(stem, (700, 0)), RATE_HZ, "FLOAT"
        )
    found = seesep.separate(folder / "band.mkv", stems=tmp_path, boxes=boxes[::-1], start_s=1)
    heard = torch.cat([one.audio.read() for one in found.sources])
    assert (si_sdr(stems[[1, 0], RATE_HZ:], heard) > 40).all()


def test_stems_that_cannot_be_used_are_refused_by_name(band, tmp_path, capsys):
    words = [band[0] / "band.mkv", "-o", tmp_path / "out", "--stems"]
    soundfile.write(tmp_path / "short.wav", band[1][0, :RATE_HZ], RATE_HZ)
    (tmp_path / "none").mkdir()
    assert "short.wav: lasts 1.0 s" in refusal([*words, tmp_path / "short.wav"], capsys)
    assert "none: holds no sound file" in refusal([*words, tmp_path / "none"], capsys)
    assert "gone.wav" in refusal([*words, tmp_path / "gone.wav"], capsys)
    other = [*words, band[0] / "stems", "--method", "onsets"]
    assert "onsets cannot assign stems" in refusal(other, capsys)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("fault", ["other", "silent", "normalised", "with the mixture"])
def test_stems_that_are_no_parts_of_the_recording_are_refused(band, tmp_path, fault):
    stems = band[1]
    sounds = {
        "other": 0.1 * torch.randn(1, 5 * RATE_HZ),
        "silent": 0 * stems,
        "normalised": 3 * stems,
        "with the mixture": [*stems, stems.sum(0)],
    }
    for number, sound in enumerate(sounds[fault]):
        soundfile.write(tmp_path / f"{number}.wav", sound, RATE_HZ, "FLOAT")
    with pytest.raises(seesep.SeesepError, match="do not add up to the recording"):
        seesep.separate(band[0] / "band.mkv", stems=tmp_path)


def test_fewer_stems_than_players_are_explained(band):
    found = seesep.separate(band[0] / "band.mkv", stems=band[0] / "stems" / "z.wav", boxes=band[2])
    assert [one.details["stems"] for one in found.sources] == [["z.wav"], []]
    assert "2 sources and only 1 stems" in found.notes[0]


class Quarters(torch.nn.Module):
    sources = ("drums", "bass", "other", "vocals")

    def forward(self, sound):
        return sound[:, None] * torch.tensor([0.1, 0.2, 0.3, 0.4])[:, None, None]


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_the_chunks_of_hdemucs_join_without_a_seam(channels, monkeypatch):
    monkeypatch.setattr(hdemucs, "pretrained_hdemucs", lambda _: Quarters())
    sound = torch.sin(torch.arange(14 * RATE_HZ + 7) * torch.arange(1, channels + 1)[:, None] / 9)
    stems = hdemucs.hdemucs_stems(Audio.from_tensor(sound, RATE_HZ), CPU)
    torch.testing.assert_close(
        stems["bass"].read()[:, 50:-50], 0.2 * sound[:, 50:-50], atol=1e-3, rtol=0
    )


def test_hdemucs_runs_with_random_weights_and_is_fetched_only_when_asked_for(band, monkeypatch):
    fetched = []

    def random_model(_):
        fetched.append(True)
        return HDemucs(list(Quarters.sources), channels=4).eval()

    monkeypatch.setattr(pipelines.SourceSeparationBundle, "get_model", random_model)
    monkeypatch.setattr(hdemucs, "pretrained_hdemucs", hdemucs.pretrained_hdemucs.__wrapped__)
    options = {"boxes": band[2], "duration_s": 1}
    seesep.separate(band[0] / "band.mkv", **options)
    assert not fetched
    found = seesep.separate(band[0] / "band.mkv", settings={"hdemucs": True}, **options)
    names = [name for source in found.sources for name in source.details["stems"]]
    assert len(set(names)) == len(names) >= 2 and set(names) <= set(Quarters.sources)

    def offline(_):
        raise URLError("no route")

    monkeypatch.setattr(pipelines.SourceSeparationBundle, "get_model", offline)
    with pytest.raises(seesep.SeesepError, match=r"could not fetch.*--stems"):
        seesep.separate(band[0] / "band.mkv", settings={"hdemucs": True}, **options)


@pytest.mark.parametrize(
    ("evidence", "count", "kept"),
    [
        ([[20, 15], [-3, -3], [-2, -4]], None, [0]),  # a singing guitarist and two listeners
        ([[20, 3], [-3, 0]], None, [0, 1]),  # a still player beside a lively one
        ([[20, 15], [-3, -3]], 2, [0, 1]),
        ([[10, 0], [9, 0], [0, 5]], 2, [0, 2]),  # two hands and another player
        ([[], [], []], 2, [0, 1]),
    ],
)
def test_stems_go_to_those_who_sound(evidence, count, kept):
    assert _sounding(torch.tensor(evidence).float(), count) == kept
