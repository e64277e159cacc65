from typing import get_args

import pytest
import torch
from torch import nn

from seesep.methods.fusion.network import harmonic
from seesep.methods.fusion.network.embedding import Backbone, EmbeddingNetwork
from seesep.methods.fusion.network.grid import ROWS, STFT
from seesep.methods.fusion.network.layers import AttentionLayer


@pytest.mark.parametrize("backbone", get_args(Backbone))
def test_drawn_bins_get_what_all_bins_do_at_any_level_and_every_weight_learns(backbone):
    network, power = EmbeddingNetwork(backbone, 0.25).eval(), torch.rand(2, STFT.bins, 21)
    bins = torch.tensor([0, 20, 21, 1000, ROWS * 21 - 1]).expand(2, -1)
    whole, drawn = network(power), network(1e6 * power, bins)
    assert whole[0].shape == (2, ROWS * 21, 24)
    for everywhere, there in zip(whole, drawn, strict=True):
        torch.testing.assert_close(there, everywhere[:, bins[0]], atol=1e-4, rtol=0)
    sum(one.square().sum() + one.sum() for one in network.train()(power)).backward()
    assert all(weight.grad is not None for weight in network.parameters())


def test_attention_in_training_is_torchs():
    layer, tokens = AttentionLayer(16).train(), torch.randn(2, 5, 16)
    torch.testing.assert_close(layer(tokens), nn.TransformerEncoderLayer.forward(layer, tokens))


@pytest.mark.parametrize("pitch_hz", [110.0, 329.6])
def test_the_partials_of_a_tone_meet_at_its_pitch_and_are_read_back_from_there(pitch_hz):
    network, step = (
        EmbeddingNetwork("harmonic", 0.25),
        round(36 * torch.tensor(pitch_hz / 41.2).log2().item()),
    )
    times_s = torch.arange(8000) / STFT.rate_hz
    sound = sum(torch.sin(2 * torch.pi * k * pitch_hz * times_s) for k in range(1, 9))
    backbone, power = network.backbone, STFT(sound).abs().square()[:, 10]
    whole = [at for at, multiple in enumerate(harmonic._GATHERED) if multiple in range(1, 9)]
    gathered = (backbone.to_log_axis @ power)[backbone.gathered][:, whole]
    assert gathered.log1p().sum(1).argmax() == step
    rows_hz = network.warp(STFT.frequencies_hz()[:, None])[:, 0]
    for k in range(2, 9):
        row = (rows_hz - k * pitch_hz).abs().argmin()
        pitch = 3 * backbone.semitone_of[row, k - 1] + backbone.salience_of[row, k - 1] // 16
        assert abs(pitch - step) <= 1
