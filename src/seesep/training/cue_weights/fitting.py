"""Maximum likelihood for the weights, and how well the fitted model does."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from seesep.methods.fusion.assignment import Assignment, Scores, coherence, is_alike
from seesep.methods.fusion.cues import Cues, fair_share, segment_cues
from seesep.methods.fusion.weights import COHERENCE
from seesep.methods.partitions import members
from seesep.training.cue_weights.scenes import Case

_LOST_NATS = 60.0  # an assignment is right in so far as it gives no owner's sound to another
_MISCOUNT_NATS = 8.0  # and as it gives something to all who sound, and to nobody else
_STEPS = 150
_PRIOR_PRECISION = 0.3  # of each weight, in its unit
_UNITS = {
    COHERENCE: 100.0,
    "scatter": 30.0,
    "prior": 5.0,
    "share": 5.0,
    "class": 3.0,
    "instrument": 3.0,
    "side": 5.0,
}
_EVERY_BOXED, _EVERY_STILL = 2, 6  # cases


class Batch(NamedTuple):
    """Cases with equally many players.

    Attributes:
        rightness: The log-likelihood that a set is an owner's, `(cases, owners, sets)`.
    """

    cases: list[Case]
    cues: Cues
    coherence: Tensor
    rightness: Tensor

    def scores(self, weights: Mapping[str, Tensor | float]) -> Scores:
        return Scores.of(self.cues, weights).plus(weights[COHERENCE] * self.coherence)


def batches_of(cases: Sequence[Case]) -> list[Batch]:
    """Some cases also come with boxes, and some of those with a still picture."""
    by_size = defaultdict(list)
    for case, known in _variants(cases):
        sets = members(case.truth.shape[1])
        cues = segment_cues(case.segment, sets, case.seen, case.cast, known)
        by_size[len(known)].append((case, cues))
    batches = []
    for group in by_size.values():
        own, each = [case for case, _ in group], [cues for _, cues in group]
        zeros = {name: torch.zeros_like(cue) for one in each for name, cue in one.items()}
        stacked = {
            name: torch.stack([one.get(name, zero) for one in each]) for name, zero in zeros.items()
        }
        explained = torch.stack([coherence(case.segment) for case in own])
        batches.append(Batch(own, stacked, explained, torch.stack(list(map(_rightness, own)))))
    return batches


def fit(batches: Sequence[Batch]) -> dict[str, float]:
    """The weights under which right assignments are likeliest."""
    names = [COHERENCE, *sorted({name for batch in batches for name in batch.cues})]
    units = torch.tensor([_unit(name) for name in names])
    values = torch.eye(len(names))[0].div(2).requires_grad_()
    optimiser = torch.optim.LBFGS([values], max_iter=_STEPS, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        total = _PRIOR_PRECISION / 2 * values.square().sum()
        total.backward()
        for batch in batches:
            part = surprise(batch, dict(zip(names, values * units, strict=True))).sum()
            part.backward()
            total = total + part.detach()
        return total.detach()

    optimiser.step(loss)
    return dict(
        zip(names, (values * units).detach().double().round(decimals=2).tolist(), strict=True)
    )


def surprise(batch: Batch, weights: Mapping[str, Tensor | float]) -> Tensor:
    """The negative log-likelihood of each case, in nats."""
    scores = batch.scores(weights)
    return scores.log_partition() - scores.plus(batch.rightness).log_partition()


class Outcome(NamedTuple):
    """Of the likeliest assignment of a case.

    Attributes:
        share_right: Of the sound, that went to its owner.
        confidences: Of each source.
        are_right: Whether each source has mostly its true sound.
    """

    kind: str
    share_right: float
    count_right: bool
    confidences: list[float]
    are_right: list[bool]


def outcomes(batches: Sequence[Batch], weights: Mapping[str, float]) -> Iterator[Outcome]:
    """One for each case."""
    for batch in batches:
        scores, sets = batch.scores(weights), members(batch.cases[0].truth.shape[1])
        bests = scores.marginals(best=True) @ sets
        for case, best, owners, players in zip(
            batch.cases, bests, scores.owners, scores.players, strict=True
        ):
            masses, sources = case.segment.clusters.masses, best[:-1].any(1)
            confidences = Assignment(case.segment, best, Scores(owners, players)).confidence()
            right = is_alike(best, (case.truth == case.truth.amax(0)).float(), masses)
            yield Outcome(
                case.kind,
                float((best * case.truth).sum(0) @ masses),
                int(sources.sum()) == int(case.truth[:-1].any(1).sum()),
                confidences[:-1][sources].tolist(),
                right[:-1][sources].tolist(),
            )


def _variants(cases: Sequence[Case]) -> Iterator[tuple[Case, Tensor]]:
    for number, case in enumerate(cases):
        yield case, 0 * case.panels
        # People also draw a box round one who turns out to be silent, but seldom.
        if number % (_EVERY_BOXED * (1 + 4 * (case.kind == "bystander"))) == 0:
            yield replace(case, kind="boxes"), case.panels
        if number % _EVERY_STILL == 1 and case.kind != "bystander":
            still = {name: 0 * getattr(case.seen, name) for name in ("velocity", "change", "lips")}
            yield replace(case, kind="still, boxes", seen=replace(case.seen, **still)), case.panels


def _rightness(case: Case) -> Tensor:
    sets, masses = members(case.truth.shape[1]), case.segment.clusters.masses
    lost = ((case.truth.amax(0) - case.truth) * masses) @ sets.T
    lacking = 1 - fair_share(sets @ masses)
    miscounted = torch.where(case.truth.any(1, keepdim=True), lacking, sets.amax(1))
    return -_LOST_NATS * lost - _MISCOUNT_NATS * miscounted


def _unit(name: str) -> float:
    return max((unit for word, unit in _UNITS.items() if word in name), default=1.0)
