"""The frames of a video that a visual stream is given."""

import cv2
import numpy as np
import torch
from torch import Tensor

from seesep.media import Video
from seesep.methods._network.settings import PictureSettings
from seesep.methods.stems import Window
from seesep.models.visual_stream import STRIDE_PX

_LONGEST_SIDE = 8  # times the short one


def sampled_frames(video: Video, window: Window, picture: PictureSettings) -> Tensor:
    """T frames at even intervals, `(T, height, width, 3)`, in whole cells of the visual map."""
    side_px, count = picture.side_px, picture.frames
    cells = (
        min(side / min(video.size), _LONGEST_SIDE) * side_px / STRIDE_PX for side in video.size
    )
    width, height = (STRIDE_PX * round(number) for number in cells)
    times_s = window.start_s + (np.arange(count) + 0.5) / count * (window.stop_s - window.start_s)
    pictures = [
        cv2.resize(frame.pixels, (width, height))
        for frame in video.frames_at(times_s, height=height)
    ]
    return torch.from_numpy(np.stack(pictures))
