import os
import subprocess
import sys

import pytest
import torch

from seesep.models.visual_stream import VisualStream

TRAIN_EVERY_WIDTH = """
import torch
from seesep.models.visual_stream import VisualStream
for width in range(1, 10):
    for layout in (torch.contiguous_format, torch.channels_last):
        vision = VisualStream(2, width).to(memory_format=layout)
        vision(255 * torch.rand(20, 1, 32, 96, 3)).sum().backward()
"""


def test_every_width_trains_on_avx2_without_corrupting_memory():
    environment = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2", "MALLOC_PERTURB_": "165"}
    assert (
        subprocess.run([sys.executable, "-c", TRAIN_EVERY_WIDTH], env=environment).returncode == 0
    )


@pytest.mark.parametrize("size", [(8, 8), (7, 9)])
def test_a_narrow_shortcut_is_still_the_strided_convolution(size):
    shortcut, features = VisualStream(2, 4).trunk.layer2[0].downsample[0], torch.randn(2, 4, *size)
    torch.testing.assert_close(
        shortcut(features), torch.conv2d(features, shortcut.weight, stride=2)
    )
