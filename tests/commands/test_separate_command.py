import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import torch

import seesep
from seesep.commands.main import main
from seesep.datasets.synthesis.stage.performance import stage_ensemble
from seesep.media import Audio, read_audio, write_video
from seesep.media.video import Pictures
from seesep.metrics.separation import si_sdr
from seesep.models.mpnet import MPNet


@pytest.fixture(scope="module")
def duet(tmp_path_factory):
    """Stereo at 44.1 kHz, above the model's bandwidth, under a name that Hydra could not parse."""
    ensemble = stage_ensemble(["cello", "shaker"], 2.5, 0, height_px=64, fps=5)
    sound = torch.tensor([[1, 0.5], [0.4, 1]]) @ ensemble.example(44_100).stems
    path = tmp_path_factory.mktemp("duet") / "take=2, [final] <b> $x$.mkv"
    write_video(path, ensemble.video.frames(), Audio.from_tensor(sound, 44_100), fps=5)
    return path


@pytest.mark.parametrize(
    "command",
    [
        [],
        ["separate"],
        ["remix"],
        ["pitch"],
        ["prepare"],
        ["demo"],
        ["gather"],
        ["import-sop"],
        ["train"],
        ["evaluate"],
    ],
)
def test_help_answers_without_torch(command):
    script = (
        "import sys; sys.modules['torch'] = None; from seesep.commands.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *command, "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert len(done.stdout) > 100


def test_mpnet_gives_each_box_the_sound_of_its_player(tiny_checkpoint, tmp_path, monkeypatch):
    """A planted network, as what a tiny one learns differs between releases of torch.

    It gives a dark player the low rows of the spectrogram, and a bright player the high ones.
    """

    def masks(self, mixture, vectors):
        is_high = torch.arange(mixture.shape[1])[:, None] >= mixture.shape[1] // 2
        return (is_high == (vectors[..., None] > 128)).expand(-1, -1, *mixture.shape[1:]).float()

    monkeypatch.setattr(MPNet, "look", lambda self, frames: frames.float().mean()[None])
    monkeypatch.setattr(MPNet, "forward", masks)
    stems = 0.2 * torch.sin(torch.tensor([[100], [3000]]) * torch.arange(32_000) * np.pi / 8000)
    frame = np.repeat(np.full((64, 2, 3), [[30], [220]], np.uint8), 64, axis=1)
    path, boxes = tmp_path / "duet.mkv", [(64, 0, 64, 64), (0, 0, 64, 64)]
    picture = Pictures(lambda _: frame, 10, 5)
    write_video(path, picture.frames(), Audio.from_tensor(stems.sum(0), 16_000), fps=5)
    flags = [f"--box={','.join(map(str, box))}" for box in boxes]
    main(["separate", str(path), "-o", str(tmp_path), f"--checkpoint={tiny_checkpoint}", *flags])
    result = seesep.load_result(tmp_path)
    found = torch.cat([source.audio.read() for source in result.sources])
    assert [source.box for source in result.sources] == boxes
    assert (si_sdr(stems.flip(0), found) > 20).all()
    assert result.rest.rms() < 0.1 * result.scene.audio.rms()


@pytest.mark.parametrize(
    ("method", "boxed", "most_rest"), [("fusion", True, 0.1), ("mpnet", False, 0.35)]
)
def test_stems_and_rest_sum_to_the_input_at_its_own_rate(
    duet, tiny_checkpoint, tmp_path, method, boxed, most_rest
):
    flags = ["--box", "64,0,64,64", "--box", "0,0,64,64"] * boxed
    flags += ["--checkpoint", str(tiny_checkpoint)] * (method == "mpnet")
    main(["separate", str(duet), "-o", str(tmp_path), *flags])
    result = json.loads((tmp_path / "result.json").read_text())
    files = [
        tmp_path / name for name in (*(source["audio"] for source in result["sources"]), "rest.wav")
    ]
    assert (result["format"], result["method"], result["input"]["name"]) == (1, method, duet.name)
    assert {
        (info.samplerate, info.channels, info.subtype) for info in map(soundfile.info, files)
    } == {(44_100, 2, "FLOAT")}
    np.testing.assert_allclose(
        sum(soundfile.read(file)[0] for file in files), read_audio(duet).read().T, atol=1e-6
    )
    # That sum holds by the definition of the rest, so the sources must also hold most of the sound.
    assert read_audio(files[-1]).rms() < most_rest * read_audio(duet).rms()
    boxes = [source["box"] for source in result["sources"]]
    if boxed:
        assert boxes == [[64, 0, 64, 64], [0, 0, 64, 64]]
    else:
        assert boxes and boxes == sorted(boxes, key=lambda box: box[0] + box[2] / 2)


def test_python_gives_the_separation_of_an_excerpt(duet, tiny_checkpoint):
    with torch.inference_mode():  # under which a traced heat map could take no gradient
        separation = seesep.separate(
            duet, checkpoint=tiny_checkpoint, sources=2, start_s=0.5, duration_s=1
        )
    whole = sum(source.audio.read() for source in separation.sources) + separation.rest.read()
    torch.testing.assert_close(whole, read_audio(duet).read(22_050, 66_150))
    assert separation.rest.rms() < 0.35 * separation.scene.audio.rms()
    assert [source.heat_map.shape for source in separation.sources] == [(4, 8)] * 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--box 100,0,64,64", "not inside the picture of 128 x 64"),
        ("--box 0,0,0,9", "empty"),
        ("--box 0,0,9,9 --sources 2", "1 boxes but 2 sources"),
        ("--sources 0", "outside 1 to 16"),
        ("--start 99", "no sound after 99 s"),
        ("--duration nan", "duration"),
        ("--method nothing", "choose from"),
        ("--method mpnet", "give a checkpoint"),
        ("--method ideal_mask", "evaluation only"),
        ("--checkpoint absent.pt", "absent.pt: No such file"),
        ("--set nonsense", "KEY=VALUE"),
        ("--set nonsense=1", "nonsense: no such setting"),
        ("--device tpu9", "device=tpu9"),
        ("--seed -1", "seed=-1"),
    ],
)
def test_bad_arguments_get_one_line_and_leave_nothing(duet, tmp_path, capsys, flags, cause):
    with pytest.raises(SystemExit) as exit_info:
        main(["separate", str(duet), "-o", str(tmp_path / "out"), *flags.split()])
    (line,) = capsys.readouterr().err.splitlines()
    assert exit_info.value.code == 1 and cause in line
    assert not list(tmp_path.iterdir())
