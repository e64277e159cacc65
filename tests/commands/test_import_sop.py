import json
import math
import zlib

import numpy as np
import pytest
import soundfile
import torch
from torch import nn
from torchvision.models import resnet18

from seesep.commands.main import main
from seesep.errors import InputError
from seesep.media import Audio, Frame, write_video
from seesep.methods.pixelplayer.sop_weights import NETS, import_weights, weight_files


def rng(name):
    return np.random.RandomState(zlib.crc32(name.encode()))


def made_up(net, key, shape):
    drawn = torch.from_numpy(rng(f"{net}/{key}").uniform(-1, 1, shape)).float()
    if len(shape) == 4:
        return drawn * math.sqrt(3 / math.prod(shape[1:]))
    return 0.2 * drawn + key.endswith(("weight", "running_var", "scale"))


def test_the_import_gives_what_the_authors_networks_gave(shared_data, tmp_path):
    reference = shared_data.parent / "reference"
    for net, shapes in json.loads((reference / "sound-of-pixels-keys.json").read_text()).items():
        state = {key: made_up(net, key, shape) for key, shape in shapes.items()}
        torch.save(state, tmp_path / f"{net}_best.pth")
    method = import_weights(weight_files([tmp_path]), mask="binary")
    network = method.network.eval()
    magnitude = torch.from_numpy(rng("magnitude").uniform(-6, 3, (1, 512, 256))).exp().float()
    frames = torch.from_numpy(rng("frames").uniform(-2, 2, (3, 3, 224, 224))).float()
    pixels = (frames.transpose(0, 1) * network.vision.std + network.vision.mean).permute(0, 2, 3, 1)
    even = np.linspace(-1, 1, 256)
    grid = torch.tensor(np.stack(np.meshgrid(even, (21 ** ((even + 1) / 2) - 11) / 10), -1)).float()
    sampled = nn.functional.grid_sample(magnitude[None], grid[None], align_corners=True)[0]
    with torch.no_grad():
        visual = network.look(pixels)
        both = torch.cat([method.warp(magnitude), sampled])
        mask, on_their_grid = network(both, visual.expand(2, 1, -1))[:, 0]
    with np.load(reference / "sound-of-pixels-expected.npz") as stored:
        expected = {name: values.squeeze() for name, values in stored.items()}
    np.testing.assert_allclose(visual, expected["visual"], atol=5e-4)
    # The authors round their sampling positions to float32, which shows on input as rough as this.
    np.testing.assert_allclose(on_their_grid, expected["warped_mask"], atol=1e-3)
    np.testing.assert_allclose(mask, expected["warped_mask"], atol=5e-3)
    np.testing.assert_allclose(method.warp.inverse(mask), expected["linear_mask"], atol=5e-3)


def level(*layers):
    return nn.ModuleDict({"model": nn.Sequential(*layers)})


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    """Files with the authors' names, for a thin U-Net of three levels and k = 3."""

    def conv(size_in, size_out, side, bias=False):
        return nn.Conv2d(size_in, size_out, side, bias=bias)

    gap, norm, folder = nn.Identity(), nn.BatchNorm2d, tmp_path_factory.mktemp("weights")
    inner = level(gap, conv(4, 6, 4), gap, gap, conv(6, 4, 3), norm(4))
    middle = level(gap, conv(2, 4, 4), norm(4), inner, gap, gap, conv(8, 2, 3), norm(2))
    outer = level(conv(1, 2, 4), middle, gap, gap, conv(4, 3, 3, True))
    trunk = nn.Sequential(*list(resnet18().children())[:-2])
    states = (
        nn.ModuleDict({"bn0": norm(1), "unet_block": outer}).state_dict(),
        nn.ModuleDict({"features": trunk, "fc": conv(512, 3, 3, True)}).state_dict(),
        {"module.scale": torch.ones(3), "module.bias": torch.full((1,), 99.0)},
    )
    for net, state in zip(NETS, states, strict=True):
        torch.save(state, folder / f"{net}_latest.pth", _use_new_zipfile_serialization=False)
    return folder


def test_imported_weights_separate_a_video_with_no_boxes(weights, tmp_path, capsys):
    checkpoint, video = str(tmp_path / "sop.pt"), tmp_path / "video.mkv"
    tone = 0.3 * torch.arange(8000).mul(0.2).sin()
    frames = [Frame(0.0, np.zeros((32, 32, 3), np.uint8))]
    write_video(video, frames, Audio.from_tensor(tone, 16_000), fps=2)
    main(["import-sop", str(weights), "-o", checkpoint])
    flags = ["--checkpoint", checkpoint, "--set", "picture.side_px=32"]
    main(["separate", str(video), "-o", str(tmp_path / "out"), *flags])
    # A bias of 99 opens every mask, so all places sound alike.
    (stem,) = (tmp_path / "out").glob("source_*.wav")
    np.testing.assert_allclose(soundfile.read(stem)[0], tone, atol=1e-3)
    with pytest.raises(SystemExit):
        main(["import-sop", str(weights), "-o", checkpoint])
    assert "--overwrite" in capsys.readouterr().err


def test_files_that_are_swapped_or_do_not_fit_are_named(weights, tmp_path):
    sound, frame, synthesizer = weight_files(sorted(weights.iterdir()))
    with pytest.raises(InputError, match=r"frame_latest\.pth: not the sound network"):
        import_weights([frame, sound, synthesizer], mask="binary")
    torch.save({"scale": torch.ones(5), "bias": torch.zeros(1)}, tmp_path / "other.pth")
    with pytest.raises(InputError, match=r"sound_latest\.pth: does not fit"):
        import_weights([sound, frame, tmp_path / "other.pth"], mask="binary")
