"""Names a source, from what its player is seen with and from the class of its sound."""

import torch
from torch import Tensor

from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.tracking.objects import OBJECTS, class_shares
from seesep.vision.tracking.player import Player

# Classes that the sound or the picture often mixes up. A cello may also be plucked.
_ALIKE = (
    ("bowed", "woodwind", "brass", "free_reed"),
    ("plucked", "piano", "mallets"),
    ("bowed", "plucked"),
    ("drums", "mallets", "other"),
    ("animal", "other"),
    ("other", "background"),
)
_ALIKE_SHARE = 0.35
_TRUST = 0.85  # in a sure sight, so that a wrong one does little harm
# How much likelier than any sound a player makes these, when nothing that they hold is known.
_OF_A_PERSON = {"voice": 4.0, "animal": 0.3, "background": 0.2}
_OF_A_THING = {"voice": 0.4, "other": 2.0, "background": 0.4}
_SINGS = 0.08  # whatever a person holds
_SURE_BY_SIGHT, _SURE_BY_SOUND, _NOT_CONTRADICTED = 0.6, 0.5, 0.25
_LEAST_HEARD = 0.4  # so that a face alone makes no voice
_FAMILY_NAMES = {
    "bowed": "bowed strings",
    "plucked": "plucked strings",
    "free_reed": "free reed",
    "other": None,
    "background": None,
}


def _confusion() -> Tensor:
    shares = torch.eye(len(SOUND_CLASSES))
    for names in _ALIKE:
        members = torch.tensor([name in names for name in SOUND_CLASSES]).float()
        shares = shares.maximum(_ALIKE_SHARE * members[:, None] * members)
    return shares / shares.sum(1, keepdim=True)


def expected_classes(player: Player) -> Tensor:
    """The probability that the player's sound is of each of `SOUND_CLASSES`, from their look."""
    usual = _OF_A_PERSON if player.has_face else _OF_A_THING
    unknown = torch.tensor([usual.get(name, 1.0) for name in SOUND_CLASSES])
    seen = _TRUST * torch.from_numpy(class_shares(player.objects)).float() @ _confusion()
    seen[SOUND_CLASSES.index("voice")] += _SINGS * player.has_face
    return seen + (1 - seen.sum()) * unknown / unknown.sum()


def label(player: Player | None, classes: Tensor | None, *, speaks: bool = False) -> str | None:
    """What a source is, or None if that is not sure.

    It is an object if the picture shows one whose class fits the sound, and else a class of sound.

    Args:
        player: Who makes the sound, if they are seen.
        classes: The probability of each of `SOUND_CLASSES` for the sound, if it is known.
        speaks: Whether their mouth moves with speech.
    """
    if speaks:
        return "voice"
    heard = torch.ones(len(SOUND_CLASSES)) if classes is None else classes.float() + 0.01
    belief = heard if player is None else heard * expected_classes(player)
    belief = belief / belief.sum()
    if player is not None and (seen := class_shares(player.objects)).max() > _SURE_BY_SIGHT:
        name = SOUND_CLASSES[seen.argmax()]
        if belief[seen.argmax()] > _NOT_CONTRADICTED:
            own = player.objects * [kind == name for kind, _ in OBJECTS.values()]
            is_one = own.max() > _SURE_BY_SIGHT * own.sum()
            return list(OBJECTS)[own.argmax()] if is_one else _FAMILY_NAMES.get(name, name)
    name = SOUND_CLASSES[belief.argmax()]
    is_heard = heard[belief.argmax()] > _LEAST_HEARD * heard.sum()
    return _FAMILY_NAMES.get(name, name) if is_heard and belief.max() > _SURE_BY_SOUND else None
