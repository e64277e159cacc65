"""Plays MIDI through a soundfont with the `fluidsynth` program, for recipes of shipped models."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import mido

from seesep.errors import InputError
from seesep.media import Audio, read_audio

TICKS_PER_S = 960  # at MIDI's default tempo
ALL_SOUND_OFF = 120


def render_midi(
    soundfont: Path, score: mido.MidiFile, rate_hz: int, *, reverb: bool = True
) -> Audio:
    """The sound of `score`, with no chorus."""
    if not shutil.which("fluidsynth"):
        raise InputError("fluidsynth: not found; install it to render notes")
    if not soundfont.is_file():
        raise InputError(f"{soundfont}: no such file")
    with tempfile.TemporaryDirectory() as folder:
        notes, sound = Path(folder, "notes.mid"), Path(folder, "notes.wav")
        score.save(notes)
        options = f"-ni -q -C0 -R{reverb:d} -r {rate_hz} -O float -o synth.default-soundfont= -F"
        command = ["fluidsynth", *options.split(), str(sound), str(soundfont.resolve()), str(notes)]
        done = subprocess.run(command, capture_output=True, check=False)
        audio = read_audio(sound) if done.returncode == 0 and sound.exists() else None
    if audio is None or audio.rms() < 1e-6:
        raise InputError(f"{soundfont}: fluidsynth played nothing from it")
    return audio
