"""MP-Net (Xu, Dai and Lin, 2019): the minus stage, the plus stage and their loss.

Every spectrogram in the recursion is a share of the mixture, so the code carries shares: `left`
is S_i^mix / S^mix, and a sound's mask is S_i^solo / S^mix. Where the paper is loose we read it so:

- Eq. 7 and 8 write S^mix. We take the current mixture S_(i-1)^mix, as Fig. 1 does, so that Eq. 3
  never goes below zero and a sound already removed cannot be found again.
- The loss "between M + M_r and the true mask" is on the final sound's share of the first mixture,
  the one scale on which the two masks can be added.
- Energy is the mean square of the warped magnitudes.
- Eq. 9 multiplies M_r by S_i^mix, which is empty after the last sound, while its text says that
  what is missing can only be in the remix. The default follows the text; the other choice is the
  first mixture. A sound's share is capped at 1. `seesep.models.plus` has the other forms.

From the authors' code come the sigmoid on V, the logarithm of a U-Net's input, and the weight
log(1 + mixture) in the loss. Ours are a cap of 1 on a true ratio mask, and a leftover loss that is
relative to the mixture. No gradient passes from one U-Net pass back through its input.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.models.layout import place_vectors
from seesep.models.masking import (
    Examples,
    LossKind,
    MaskKind,
    MaskNetwork,
    Round,
    log_magnitude,
    weigh_components,
)
from seesep.models.plus import FLOOR, Residual, ResidualOf, refined, start_neutral, with_leftover
from seesep.models.unet import UNet
from seesep.models.visual_stream import VisualStream

Order = Literal["energy", "predicted"]
_INCOMPLETE_EVERY = 4  # examples
# Training only ranks places, for which a part of the bins is enough: every fourth frame, or the
# loudest bins where there are many places.
_SEARCH_FRAME_STEP, _SEARCH_SHARE, _MANY_PLACES = 4, 1 / 32, 256
_PLACES_AT_ONCE = 64


class Step(NamedTuple):
    """One turn of the recursion.

    Attributes:
        choice: The candidate that Eq. 7 picked, `(batch,)`.
        energies: Each candidate's energy as a share of the first mixture's, `(batch, candidates)`;
            0 for those of a player who has had their turn.
        mask: The sound's share of the mixture before the plus stage, `(batch, rows, frames)`.
        energy_left: The energy of S_i^mix as a share of the first mixture's, `(batch,)`.
    """

    choice: Tensor
    energies: Tensor
    mask: Tensor
    energy_left: Tensor


class MPNet(MaskNetwork):
    """M-Net, and P-Net unless `plus` is None.

    Args:
        vision: Gives the map V.
        minus: One spectrogram in, k sub-spectrograms out.
        plus: The remix and a sound in, M_r out.
        mask: What the masks are trained towards.
        loss: The paper's, or ours that goes by loudness.
        order: In which training takes the sounds out: by true `energy`, or as Eq. 7 predicts.
        residual: The form of the plus stage.
        residual_of: What an `added` M_r multiplies: the `mixture` (Eq. 9) or the `remix`.
        leftover_weight: Of the loss on what remains after the last sound.
        search_weight: Of our own loss on the candidates of Eq. 7; 0 is the paper.
    """

    def __init__(
        self,
        vision: VisualStream,
        minus: UNet,
        plus: UNet | None,
        *,
        mask: MaskKind,
        loss: LossKind = "paper",
        order: Order,
        residual: Residual,
        residual_of: ResidualOf,
        leftover_weight: float,
        search_weight: float,
    ) -> None:
        super().__init__(vision, mask, loss)
        self.minus, self.plus, self.order = minus, plus, order
        self.residual, self.residual_of = residual, residual_of
        self.leftover_weight, self.search_weight = leftover_weight, search_weight
        if plus is not None:
            start_neutral(plus, residual)

    def forward(self, mixture: Tensor, vectors: Tensor) -> Tensor:
        """One sound for each vector, taken out in the order of Eq. 7."""
        masks, turns = self._minus_stage(mixture, vectors)
        return _take(self.refine(mixture, masks), turns)

    def masks_in_round(self, mixture: Tensor, frames: Tensor, training_round: Round) -> Tensor:
        with torch.set_grad_enabled(torch.is_grad_enabled() and training_round != "plus"):
            masks, turns = self._minus_stage(mixture, self.look(frames))
        return _take(masks if training_round == "minus" else self.refine(mixture, masks), turns)

    def _minus_stage(self, mixture: Tensor, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """The masks in the order of their extraction, and each vector's turn in that."""
        itself = torch.eye(vectors.shape[1], dtype=torch.bool, device=vectors.device)
        steps = list(self.recurse(mixture, vectors, itself, vectors.shape[1]))
        order = torch.stack([step.choice for step in steps], 1)
        return torch.stack([step.mask for step in steps], 1), order.argsort(1)

    def recurse(
        self, mixture: Tensor, candidates: Tensor, same: Tensor, most: int
    ) -> Iterator[Step]:
        """The minus stage (Eq. 1 to 3, 7 and 8). The caller applies the stop rule by stopping.

        Args:
            mixture: `(batch, rows, frames)`.
            candidates: The visual vectors of places or of players, `(batch, candidates, k)`.
            same: Which candidates show the same player, boolean `(candidates, candidates)`.
                A player has one turn, while any other is left.
            most: The number of steps at most.
        """
        left, whole = torch.ones_like(mixture), _energy(mixture) + 1e-20
        taken = torch.zeros_like(candidates[..., 0], dtype=torch.bool)
        for _ in range(most):
            components = self._components(mixture * left)
            energies = _place_energies(candidates, components, mixture * left) / whole[:, None]
            choice = (energies - 2 * taken).argmax(1, keepdim=True)
            energies, taken = energies * ~taken, taken | same[choice[:, 0]]
            mask = left * weigh_components(_take(candidates, choice), components)[:, 0].sigmoid()
            left = left - mask
            yield Step(choice[:, 0], energies, mask, _energy(mixture * left) / whole)

    def refine(self, mixture: Tensor, masks: Tensor) -> Tensor:
        """The plus stage (Eq. 4 to 6, 9 and 10) on `(batch, sounds, rows, frames)`, in order."""
        if self.plus is None:
            return masks
        return refined(self.plus, mixture, masks, self.residual, self.residual_of)

    def enter_round(self, training_round: Round) -> None:
        self.train()
        if training_round == "plus":
            self.vision.eval()
            self.minus.eval()

    def losses(self, examples: Examples, training_round: Round) -> dict[str, Tensor]:
        """Section 4.2: the t-th mask is held against the sound that has the t-th turn."""
        mixture, targets = examples.mixture, self.targets(examples.mixture, examples.sources)
        true_energies = _energy(examples.sources)
        with torch.set_grad_enabled(torch.is_grad_enabled() and training_round != "plus"):
            places, backdrop = place_vectors(self.vision, examples.frames, examples.layout)
            vectors, left = places.amax(2), torch.ones_like(mixture)
            waiting = torch.ones_like(true_energies, dtype=torch.bool)
            choices, steps, strays = [], [], []
            for _ in range(targets.shape[1]):
                current = (mixture * left).detach()
                components = self._components(current)
                if self.search_weight and training_round != "plus":
                    # Nothing should be left of a player who has had their turn.
                    wanted = targets * waiting[..., None, None] / (left.detach()[:, None] + 1e-6)
                    error = _search_error(
                        places, backdrop, components, current, wanted.clamp(max=1)
                    )
                    strays.append(self.weighted_mean(error, current).mean(1))
                energies = true_energies
                if self.order == "predicted":
                    energies = _place_energies(vectors.detach(), components.detach(), current)
                choices.append(energies.masked_fill(~waiting, -1).argmax(1, keepdim=True))
                waiting = waiting.scatter(1, choices[-1], False)
                logits = weigh_components(_take(vectors, choices[-1]), components)[:, 0]
                steps.append(left * logits.sigmoid())
                left = left - steps[-1]
        masks, targets = torch.stack(steps, 1), _take(targets, torch.cat(choices, 1))
        if training_round != "minus":
            masks, targets = self._after_plus(examples, masks, targets)
        leftover = (mixture * left).mean((1, 2)) / (mixture.mean((1, 2)) + 1e-10)
        terms = {
            "mask": self.mask_loss(masks, targets, mixture),
            "leftover": self.leftover_weight * leftover,
        }
        if strays:
            terms["search"] = self.search_weight * torch.stack(strays).mean(0)
        return terms

    def _after_plus(
        self, examples: Examples, masks: Tensor, targets: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The final masks with their targets.

        A user may box only some of the players. So that a P-Net which shares out the leftover
        learns to leave such a player in it, some examples stop before their last sounds.
        """
        if self.residual != "shared":
            return self.refine(examples.mixture, masks), targets
        count = masks.shape[1]
        if examples.numbers is not None and count > 1:
            cycle, place = (
                examples.numbers // _INCOMPLETE_EVERY,
                examples.numbers % _INCOMPLETE_EVERY,
            )
            found = torch.where(place == 0, 1 + cycle % (count - 1), count)
            kept = (torch.arange(count, device=masks.device) < found[:, None])[..., None, None]
            masks, targets = masks * kept, targets * kept
        return with_leftover(self.refine(examples.mixture, masks)), with_leftover(targets)

    def _components(self, current: Tensor) -> Tensor:
        return self.minus(log_magnitude(current, FLOOR)[:, None])


def _energy(spectrograms: Tensor) -> Tensor:
    return spectrograms.square().mean((-2, -1))


def _take(values: Tensor, index: Tensor) -> Tensor:
    """`values[b, index[b]]` for each b of the batch."""
    return values[torch.arange(len(values), device=values.device)[:, None], index]


def _place_energies(candidates: Tensor, components: Tensor, current: Tensor) -> Tensor:
    """What Eq. 7 maximises, for each candidate, `(batch, candidates)`."""
    components = components.to(candidates.dtype)
    groups = candidates.split(_PLACES_AT_ONCE, 1)
    return torch.cat(
        [
            _energy(weigh_components(group, components).sigmoid() * current[:, None])
            for group in groups
        ],
        1,
    )


def _search_error(
    places: Tensor, backdrop: Tensor, components: Tensor, current: Tensor, wanted: Tensor
) -> Tensor:
    """Our addition: the candidates of Eq. 7 must each give the sound of their own picture.

    The paper's loss meets one source's vector at each step, and never a single place. Here every
    source's vector, the place that Eq. 7 would pick among the players, and the one that it would
    pick on the backdrop, which must be silent, are scored by BCE.

    Args:
        places: `(batch, sources, places, k)`.
        backdrop: The places around the players of the first examples, `(examples, places, k)`.
        components: `(batch, k, rows, frames)`.
        current: The mixture at this step, `(batch, rows, frames)`.
        wanted: Each source's share of it, `(batch, sources, rows, frames)`.
    """
    candidates = places.flatten(1, 2)
    best = _loudest(candidates, components, current)
    logits = weigh_components(torch.cat([places.amax(2), _take(candidates, best)], 1), components)
    wanted = torch.cat([wanted, _take(wanted, best // places.shape[2])], 1)
    error = F.binary_cross_entropy_with_logits(logits, wanted, reduction="none")
    if not backdrop.numel():
        return error
    joined = len(backdrop)
    stray = _take(backdrop, _loudest(backdrop, components[:joined], current[:joined]))
    sounding = F.softplus(weigh_components(stray, components[:joined]))
    return torch.cat([error, F.pad(sounding, (0, 0, 0, 0, 0, 0, 0, len(error) - joined))], 1)


@torch.no_grad()
def _loudest(candidates: Tensor, components: Tensor, current: Tensor) -> Tensor:
    """The candidate that Eq. 7 would pick, `(batch, 1)`."""
    if candidates.shape[1] < _MANY_PLACES:
        components, current = (one[..., ::_SEARCH_FRAME_STEP] for one in (components, current))
    else:
        loudest, bins = current.flatten(1).topk(math.ceil(_SEARCH_SHARE * current[0].numel()))
        components = components.flatten(2).take_along_dim(bins[:, None], 2)[..., None]
        current = loudest[..., None]
    return _place_energies(candidates, components, current).argmax(1, keepdim=True)
