"""Scores one separation against its answers. docs/evaluation.md gives the rules for silence."""

from dataclasses import dataclass, field, replace
from typing import Literal

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from seesep.datasets.base import Example, Truth
from seesep.dsp import Stft
from seesep.media import Audio
from seesep.metrics.amid import amid
from seesep.metrics.separation import audible, bss_eval, si_sdr
from seesep.scene import Separation, Source
from seesep.sound_classes import sound_class

SILENT_ESTIMATE_DB = -30.0
_SILENT_ESTIMATE = 1e-12
_AMID_HOP_S = 375 / 16_000  # the MP-Net paper's transform

Status = Literal["scored", "silent_estimate", "silent_reference", "silent_partner"]


@dataclass(frozen=True)
class SourceScore:
    """How one true source fared.

    Attributes:
        estimate: The index of the source that was scored against it, if any.
        figures: In dB, and AMID in percent. There are none in a mixture with a silent
            reference: not for it, and not for its partners.
        located: Whether the estimate lies on the right player, if the method had to find that out.
        labelled: Whether the estimate's label is of the true class of sound, if that is known.
    """

    status: Status
    estimate: int | None = None
    figures: dict[str, float] = field(default_factory=dict)
    located: bool | None = None
    labelled: Literal["right", "wrong", "none"] | None = None


def stem_tensor(separation: Separation) -> Tensor:
    """The stems as `(sources, samples)`, averaged over channels."""
    stems = [source.audio.read().mean(0) for source in separation.sources]
    return torch.stack(stems) if stems else torch.zeros(0, separation.scene.audio.samples)


def score(
    example: Example,
    separations: list[tuple[Separation, bool]],
    *,
    in_place: bool = False,
    floor_db: float | None = None,
) -> list[list[SourceScore]]:
    """Score several answers to one example, each with whether its order is unknown.

    Args:
        example: With its answers.
        separations: Each with whether the order of its sources is unknown.
        in_place: Such sources count for the player in whose box they lie, and add up there.
            Otherwise they are paired with the players in the best way.
        floor_db: The least that a source scores, also if it was not found.
    """
    if in_place:
        separations = [
            (by_place(example, one) if unordered else one, False) for one, unordered in separations
        ]
    references, mixture = example.stems.double(), example.scene.audio.read().mean(0).double()
    energy = float(mixture.square().sum())
    if not (heard := audible(references)).all():
        unscored = [SourceScore("silent_partner" if one else "silent_reference") for one in heard]
        return [unscored for _ in separations]
    stems = [stem_tensor(separation).double() for separation, _ in separations]
    everything = torch.cat([mixture[None], *stems])
    silent = everything.square().sum(1) <= _SILENT_ESTIMATE * energy
    bss = bss_eval(references, torch.where(silent[:, None], mixture, everything))
    tables = {
        **bss._asdict(),
        "si_sdr": torch.stack([si_sdr(one, everything) for one in references]),
    }
    tables = {name: table.masked_fill(silent, SILENT_ESTIMATE_DB) for name, table in tables.items()}
    results, first = [], 1
    for (separation, unordered), own in zip(separations, stems, strict=True):
        estimates = _paired(tables["sdr"][:, first : first + len(own)], unordered)
        shared, scores = _amid(references, own, estimates, example.scene.audio.rate_hz), []
        for at, estimate in enumerate(estimates):
            figures = {
                name: SILENT_ESTIMATE_DB if estimate is None else float(table[at, first + estimate])
                for name, table in tables.items()
            }
            if floor_db is not None:
                figures = {name: max(value, floor_db) for name, value in figures.items()}
            figures |= {"nsdr": figures["sdr"] - float(tables["sdr"][at, 0]), **shared}
            missed = estimate is None or silent[first + estimate]
            found = None if estimate is None else separation.sources[estimate]
            located = _located(found, example.players[at], separation) if unordered else None
            status: Status = "silent_estimate" if missed else "scored"
            scores.append(
                SourceScore(
                    status, estimate, figures, located, _labelled(found, example.players[at])
                )
            )
        results.append(scores)
        first += len(own)
    return results


def by_place(example: Example, separation: Separation) -> Separation:
    """One source for each player. It has the label of the loudest of its parts."""
    mixture, sources = separation.scene.audio, []
    for player in example.players:
        own = [
            one
            for one in separation.sources
            if one.box and player.box and player.box.contains(*one.box.centre)
        ]
        audio = Audio(mixture.rate_hz, mixture.channels, mixture.samples)
        for one in own:
            audio.add(0, one.audio.read())
        label = max(own, key=lambda one: one.audio.rms()).label if own else None
        sources.append(Source(audio, label=label))
    return replace(separation, sources=sources)


def _labelled(source: Source | None, player: Truth) -> Literal["right", "wrong", "none"] | None:
    if (truth := sound_class(player.label)) is None:
        return None
    if source is None or source.label is None:
        return "none"
    return "right" if sound_class(source.label) == truth else "wrong"


def _paired(sdr: Tensor, unordered: bool) -> list[int | None]:
    """The estimate for each reference, or None if they are too few."""
    pairs = {at: at for at in range(sdr.shape[1])}
    if unordered:
        rows, columns = linear_sum_assignment(sdr.numpy(), maximize=True)
        pairs = dict(zip(rows.tolist(), columns.tolist(), strict=True))
    return [pairs.get(at) for at in range(len(sdr))]


def _amid(
    references: Tensor, stems: Tensor, chosen: list[int | None], rate_hz: int
) -> dict[str, float]:
    if len(references) < 2:
        return {}
    estimates = torch.stack([references[0] * 0 if at is None else stems[at] for at in chosen])
    hop_samples = round(_AMID_HOP_S * rate_hz)
    stft = Stft(rate_hz, 4 * hop_samples, hop_samples)
    return {"amid": amid(stft(references.float()).abs(), stft(estimates.float()).abs())}


def _located(source: Source | None, player: Truth, separation: Separation) -> bool | None:
    """Whether the heat map's peak, or else the box's centre, is in the player's true box."""
    video = separation.scene.video
    if player.box is None or video is None:
        return None
    if source is None:
        return False
    if source.heat_map is not None:
        rows, columns = source.heat_map.shape
        row, column = divmod(int(source.heat_map.argmax()), columns)
        return player.box.contains(
            (column + 0.5) / columns * video.size[0], (row + 0.5) / rows * video.size[1]
        )
    return None if source.box is None else player.box.contains(*source.box.centre)
