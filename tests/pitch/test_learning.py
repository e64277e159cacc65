import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from seesep.errors import InputError
from seesep.media import Audio, write_wav
from seesep.pitch.analysis import PitchAnalysis
from seesep.pitch.learning import learn_tables
from seesep.pitch.scale import RATE_HZ, hz_to_midi
from seesep.pitch.tables import load_tables, shipped_tables
from seesep.pitch.yin import yin
from seesep.training.pitch_tables import recorded_notes, render_notes

SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")


def test_learned_tables_describe_their_notes_and_serve_the_analysis(voice, settings, tmp_path):
    numbers = list(range(55, 67))
    notes = torch.stack([voice([number + 0.2] * 25, odd_only=True) for number in numbers])
    notes += 1e-4 * torch.randn(notes.shape, generator=torch.Generator().manual_seed(0))
    tables = learn_tables(notes, numbers, window_samples=4096, chords_per_polyphony=4)
    assert tables.harmonic_share[0:8:2].min() > 3 * tables.harmonic_share[1:8:2].max()
    assert tables.detection[60, :15].mean() > 0.3 > tables.detection[60, 35:].mean()
    assert abs(tables.mistuning[0] @ tables.mistuning[1]) < 0.02  # against YIN, not the nominal
    assert tables.amplitude[:, 60, 0].sum() == pytest.approx(1, abs=0.01)

    tables.save(tmp_path / "no suffix")
    stored = load_tables(tmp_path / "no suffix")
    np.testing.assert_allclose(stored.amplitude, tables.amplitude, rtol=0.03)
    own = settings.model_copy(update={"tables": tmp_path / "no suffix"})
    found = PitchAnalysis(Audio.from_tensor(notes[2] + notes[9], RATE_HZ), own).by_sound(2)
    assert hz_to_midi(found.f0_hz[:, 12]).tolist() == pytest.approx([64.2, 57.2], abs=0.1)


def test_yin_gives_a_glides_pitch_at_the_time_of_each_frame():
    times_s = torch.arange(RATE_HZ, dtype=torch.float64) / RATE_HZ
    glide = torch.sin(2 * torch.pi * (300 * times_s + 100 * times_s**2)).float()
    found_hz = yin(Audio.from_tensor(glide, RATE_HZ))[10:90]
    late_s = (found_hz - 300) / 200 - torch.arange(10, 90) / 100
    assert late_s.abs().max() < 0.003


def test_too_few_notes_and_foreign_files_are_refused(voice, tmp_path):
    with pytest.raises(InputError, match="6 distinct pitches"):
        learn_tables(voice([60.0] * 25)[None], [60], window_samples=4096)
    (tmp_path / "text.npz").write_text("no tables")
    np.save(tmp_path / "array.npy", np.zeros(3))
    shapeless = {name: np.zeros(3) for name in vars(shipped_tables())}
    np.savez(tmp_path / "shapes.npz", **shapeless)
    for name in ("text.npz", "array.npy", "shapes.npz", "missing.npz"):
        with pytest.raises(InputError, match=name):
            load_tables(tmp_path / name)


@pytest.mark.skipif(not (shutil.which("fluidsynth") and SOUNDFONT.exists()), reason="no soundfont")
def test_the_recipe_renders_each_note_at_its_pitch():
    notes, numbers = render_notes(SOUNDFONT, {71: (60, 61), 70: (45, 45)}, seed=0)
    found = [hz_to_midi(yin(Audio.from_tensor(note, RATE_HZ))).median() for note in notes]
    assert numbers == [60, 61, 45] == [round(float(pitch)) for pitch in found]


def test_recorded_notes_are_read_by_their_names_and_no_harmonic_is_certain(tmp_path):
    times_s = torch.arange(20_000) / 22_050
    for midi in range(50, 68, 3):
        phase = 2 * torch.pi * 440 * 2 ** ((midi - 69) / 12) * times_s
        tone = sum((k * phase).sin() / k for k in range(1, 6)) * (times_s > 0.1) / 4
        write_wav(tmp_path / f"reed_m{midi}_a.wav", Audio.from_tensor(tone, 22_050))
    waveforms, numbers = recorded_notes([tmp_path])
    assert numbers == list(range(50, 68, 3)) and waveforms.std(1).min() > 0.1
    detection = learn_tables(
        waveforms, numbers, window_samples=4096, chords_per_polyphony=3
    ).detection
    assert 0.7 < detection[59, 1] < 0.99 and detection[59, 20] < 0.3
    with pytest.raises(InputError, match="flute_m69"):
        recorded_notes([tmp_path / "nothing"])
