"""One evaluated mixture, to listen to and to look at."""

from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from seesep.datasets.base import Example
from seesep.export.pictures import draw_spectrograms
from seesep.media import Audio, write_wav


def export_example(
    folder: Path, example: Example, estimates: Tensor, order: Sequence[int | None]
) -> None:
    """Write the mixture, each reference with its estimate by `order`, and a picture."""
    mixture = example.scene.audio
    write_wav(folder / "mixture.wav", mixture)
    grid: list[list[tuple[str, Audio] | None]] = [[("mixture", mixture), None]]
    for number, (stem, player, at) in enumerate(
        zip(example.stems, example.players, order, strict=True), 1
    ):
        reference = Audio.from_tensor(stem, mixture.rate_hz)
        write_wav(folder / f"reference_{number}.wav", reference)
        grid.append([(f"reference {number}: {player.label}", reference), None])
        if at is not None:
            estimate = Audio.from_tensor(estimates[at], mixture.rate_hz)
            write_wav(folder / f"estimate_{number}.wav", estimate)
            grid[-1][1] = (f"estimate {number}", estimate)
    draw_spectrograms(folder / "spectrograms.png", grid)
