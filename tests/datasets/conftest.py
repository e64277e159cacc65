import numpy as np
import pytest
import torch

from seesep.media import Audio, Frame, write_video


@pytest.fixture(scope="session")
def write_solo():
    """Writes a second of a tone, under a picture whose grey level rises by 50 each quarter."""

    def write(path, hz=440.0, level=0.3):
        tone = level * torch.sin(2 * torch.pi * hz * torch.arange(16_000) / 16_000)
        frames = (Frame(at / 4, np.full((32, 48, 3), 50 * at + 30, np.uint8)) for at in range(4))
        write_video(path, frames, Audio.from_tensor(tone, 16_000), fps=4)
        return path

    return write
