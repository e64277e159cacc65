from itertools import pairwise

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from seesep.dsp import Stft, apply_masks
from seesep.media import Audio
from seesep.methods import stems as module
from seesep.methods.stems import Stems, mask_scene, windows
from seesep.scene import Scene

STFT = Stft(16_000, 512, 128)


def noise(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0))


@given(st.floats(0.01, 500))
def test_windows_cover_the_scene_and_overlap_by_their_fades(duration_s):
    cut = windows(duration_s, 6, 1.5)
    assert (cut[0].start_s, cut[-1].stop_s) == (0, duration_s)
    assert max(one.stop_s - one.start_s for one in cut) <= 6 + 1e-9
    for before, after in pairwise(cut):
        assert before.stop_s - after.start_s == pytest.approx(after.fade_in_s) == before.fade_out_s


@pytest.mark.parametrize("rate_hz", [16_000, 44_100])
def test_a_constant_mask_is_a_constant_gain_across_windows(rate_hz):
    sound = noise(2, int(2.3 * rate_hz))
    scene = Scene(Audio.from_tensor(sound, rate_hz))
    stems = Stems(scene)
    for window in windows(scene.duration_s, 0.7, 0.2):
        stems.add(
            window, torch.tensor([0.25, 0.75])[:, None, None].expand(2, STFT.bins, 90), STFT, [1, 0]
        )
    torch.testing.assert_close(stems.audio[0].read(), 0.75 * sound, atol=1e-3, rtol=0)
    torch.testing.assert_close(stems.audio[1].read(), 0.25 * sound, atol=1e-3, rtol=0)


def test_masking_in_blocks_equals_masking_at_once(monkeypatch):
    monkeypatch.setattr(module, "_BLOCK_SAMPLES", 1)
    sound, masks = noise(1, 40_000), noise(2, STFT.bins, 313).sigmoid()
    stems = mask_scene(Scene(Audio.from_tensor(sound, 16_000)), masks, STFT)
    torch.testing.assert_close(
        torch.stack([stem.read(0, 39_000) for stem in stems]),
        apply_masks(sound, 16_000, masks, STFT)[..., :39_000],
        atol=1e-4,
        rtol=0,
    )
