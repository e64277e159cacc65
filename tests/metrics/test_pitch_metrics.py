import mir_eval
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from seesep.metrics.pitch import estimation_accuracy, playing_accuracy, streaming_accuracy


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 5))
def test_estimation_accuracy_is_mir_evals(seed, voices, slots):
    rng = np.random.default_rng(seed)  # pitches so crowded that the matching matters
    sides = [rng.uniform(420, 480, (n, 40)) * (rng.random((n, 40)) < 0.8) for n in (voices, slots)]
    times_s = np.arange(40) / 100
    reference, estimate = ([frame[frame > 0] for frame in side.T] for side in sides)
    theirs = mir_eval.multipitch.evaluate(times_s, reference, times_s, estimate)["Accuracy"]
    assert estimation_accuracy(*map(torch.from_numpy, sides)) == pytest.approx(theirs)


def test_streaming_forgives_the_order_of_streams_but_not_a_change_of_stream():
    truth = torch.tensor([[440.0] * 4, [220.0] * 4])
    crossed = torch.cat([truth[:, :3], truth[:, 3:].flip(0)], 1)
    assert streaming_accuracy(truth, truth.flip(0) * 1.029) == 1
    assert streaming_accuracy(truth, truth * 1.03) == 0
    assert estimation_accuracy(truth, crossed) == 1
    assert streaming_accuracy(truth, crossed) == 6 / 10
    assert streaming_accuracy(truth, truth[:1]) == 4 / 8


def test_silence_is_right_only_against_silence():
    silence, tone = torch.zeros(1, 4), torch.full((1, 4), 440.0)
    for accuracy in (estimation_accuracy, streaming_accuracy):
        scores = accuracy(silence, silence), accuracy(silence, tone), accuracy(tone, silence)
        assert scores == (1, 0, 0)
    assert playing_accuracy(tone > 0, torch.tensor([[True, True, True, False]])).tolist() == [0.75]
