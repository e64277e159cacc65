"""EEP (Marchini et al.): a string quartet with bowing descriptors from motion capture. No video."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Literal
from xml.etree import ElementTree

import numpy as np
import torch

from seesep.datasets.base import Truth
from seesep.datasets.common.ensembles import (
    EnsembleDataset,
    EnsembleSettings,
    Stem,
    files_in,
    pitch_truth,
)
from seesep.datasets.synthesis.note import Note
from seesep.errors import InputError
from seesep.media.motion_files import read_motion
from seesep.media.tables import looks_like_data, to_number
from seesep.media.text import read_text
from seesep.pitch.scale import midi_to_hz

Player = Literal["vln1", "vln2", "vla", "cello"]

_PLAYERS: dict[Player, tuple[str, str]] = {  # the instrument, and the player's other names
    "vln1": ("violin", r"v(ln|l|iolin)[ _]?(1|i(?!i))"),
    "vln2": ("violin", r"v(ln|l|iolin)[ _]?(2|ii)"),
    "vla": ("viola", r"vla|viola"),
    "cello": ("cello", r"cello|vcl|vlc"),
}
_PACK = re.compile(r"StringQuartetEEP_(?:(P\d+)_(Ensemble|Solo\w+)|(I_\w+))", re.IGNORECASE)
_PITCH_NAME = re.compile(r"([A-G])([#b]*)(-?\d)")
_SEMITONES = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_HOP_S = 0.01


class EepSettings(EnsembleSettings):
    """Adds the choice of recordings.

    Attributes:
        players: Who takes part.
        takes: The `solo` packs, or the `ensemble` packs, where only pickups tell players apart.
        sound: For solos, the room `microphone` or the instrument's `pickup`.
    """

    players: tuple[Player, ...]
    takes: Literal["solo", "ensemble"]
    sound: Literal["microphone", "pickup"]


class Eep(EnsembleDataset[EepSettings]):
    """Pieces are P1 to P4, each spread over packs such as `StringQuartetEEP_P1_SoloVl1`."""

    settings_type = EepSettings
    layout = "unzipped packs such as StringQuartetEEP_P1_SoloVl1 for data.takes and data.players"

    def stems_in(self, folder: Path) -> list[Stem]:
        manifests = [
            p for p in files_in(folder) if p.suffix.lower() == ".xml" and _PACK.match(p.stem)
        ]
        if not manifests or not (pack := _PACK.match(manifests[0].stem)):
            return []
        piece, take = pack[1] or pack[3], (pack[2] or "ensemble").lower()
        if not take.startswith(self.settings.takes):
            return []
        stems = []
        for seat, player in enumerate(self.settings.players):
            label, names = _PLAYERS[player]
            if take == "ensemble" or re.search(names, take):
                pickup = take == "ensemble" or self.settings.sound == "pickup"
                stems.append(
                    Stem(piece, seat, player, label, _sound_file(manifests[0], player, pickup))
                )
        return stems

    def annotations(self, stem: Stem) -> tuple[Truth, list[Note]]:
        files = {path.name.lower(): path for path in files_in(stem.path.parent)}
        velocity = f"{stem.player}_bow_vel.csv"
        motion = read_motion(files.get(velocity, stem.path.with_name(velocity)))
        aligned = [path for name, path in files.items() if name.endswith(f"{stem.player}.notes")]
        notes = list(_read_notes(aligned[0])) if aligned else []
        if not notes:
            return Truth(stem.label, motion=motion), notes
        times_s = np.arange(0, max(note.onset_s + note.duration_s for note in notes) + 1, _HOP_S)
        midi = np.zeros_like(times_s)
        for note in notes:
            midi[(times_s >= note.onset_s) & (times_s < note.onset_s + note.duration_s)] = note.midi
        return replace(
            pitch_truth(stem.label, times_s, midi_to_hz(torch.tensor(midi)), notes), motion=motion
        ), notes


def _sound_file(manifest: Path, player: Player, pickup: bool) -> Path:
    """The pickup of a player or the room microphone, going by how the manifest describes them."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", read_text(manifest)))
    except ElementTree.ParseError as error:
        raise InputError(f"{manifest}: is not valid XML: {error}") from None
    sounds = {name: text for child in root for name, text in _sounds(child, "")}
    found = [
        name for name, text in sounds.items() if bool(re.search(r"pick.?up|piezo", text)) == pickup
    ]
    wanted = _PLAYERS[player][1] if pickup else "cardioid"
    preferred = [name for name in found if re.search(wanted, sounds[name])]
    found = preferred or (found if not pickup or "solo" in manifest.stem.lower() else [])
    if len(found) != 1:
        what = f"pickup of {player}" if pickup else "room microphone (see data.sound)"
        raise InputError(f"{manifest}: cannot tell the {what} among its sounds {list(sounds)}")
    present = {path.name.lower(): path for path in files_in(manifest.parent)}
    return present.get(found[0].lower(), manifest.with_name(found[0]))


def _sounds(element: ElementTree.Element, above: str) -> Iterator[tuple[str, str]]:
    """Each sound file's name, with all that is said about it and the groups that it is in."""
    said = " ".join([above, *element.attrib.values()]).lower()
    said = re.sub(r"stringquarteteep_[a-z0-9]+_[a-z0-9]+", "", said)  # the pack's name says nothing
    for value in element.attrib.values():
        if value.lower().endswith((".wav", ".flac", ".aif", ".aiff")):
            yield PureWindowsPath(value).name, said
    for child in element:
        yield from _sounds(child, said)


def _read_notes(path: Path) -> Iterator[Note]:
    """Notes from rows of onset, offset and pitch name. A chord counts as its highest note."""
    for line, text in enumerate(read_text(path).split("\n"), 1):
        cells = text.split(None, 2)
        if len(cells) < 3 or not looks_like_data(cells) or cells[2].strip().lower() == "rest":
            continue
        onset_s, offset_s = (to_number(cell, path, line) for cell in cells[:2])
        pitches = [
            12 * (int(octave) + 1) + _SEMITONES[letter] + signs.count("#") - signs.count("b")
            for letter, signs, octave in _PITCH_NAME.findall(cells[2])
        ]
        if not pitches:
            raise InputError(f"{path}: line {line}: {cells[2][:40]!r} is not a pitch such as Eb5")
        yield Note(onset_s, offset_s - onset_s, max(pitches))


DATASET = Eep
