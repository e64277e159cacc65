import numpy as np
import pytest
import torch

from seesep.media import Audio, Box, Track
from seesep.media.video import Pictures
from seesep.scene import Scene, Separation, Series, Source


def clock_picture(number):
    """Its grey level is twice its frame number."""
    return np.full((60, 160, 3), 2 * number % 256, np.uint8)


@pytest.fixture(scope="session")
def separation_of():
    """Makes a separation of tones. The first two sources have boxes, and the third a heat map."""

    def make(count=3, seconds=0.5, rate_hz=8000, channels=1, level=0.1, notes=(), **scene):
        times_s = torch.arange(round(seconds * rate_hz)) / rate_hz
        tones = [level * torch.sin(2 * torch.pi * 220 * at * times_s) for at in range(1, count + 2)]
        tones = [tone.expand(channels, -1) for tone in tones]
        steps_s = torch.linspace(0, seconds, 11).double()
        heat_map = torch.zeros(3, 8)
        heat_map[:, 6:], heat_map[1, 7] = 0.75, 1
        findings = [
            {"box": Box(0, 0, 100, 60), "confidence": 0.875, "details": {"notes": [1, "é"]}},
            {
                "box": Box(30, 10, 40, 40),
                "track": Track.through(
                    [(0, Box(30, 10, 40, 40)), (12, None), (14, Box(110, 5, 20, 30))]
                ),
                "label": "bowed strings",
                "confidence": 0.25,
                "activity": Series(steps_s, (steps_s > seconds / 2).float()),
                "pitch": Series(steps_s, 440.0 * (steps_s > seconds / 2).float()),
            },
            {"heat_map": heat_map},
        ] + [{}] * count
        sources = [
            Source(Audio.from_tensor(tone, rate_hz), **found)
            for tone, found in zip(tones[:count], findings, strict=False)
        ]
        scene.setdefault("video", Pictures(clock_picture, max(round(25 * seconds), 1), 25))
        mixture = Audio.from_tensor(sum(tones), rate_hz)
        return Separation("tones", Scene(mixture, **scene), sources, list(notes))

    return make
