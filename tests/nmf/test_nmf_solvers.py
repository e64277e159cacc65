"""What all five solvers promise alike."""

import pytest
import torch
from torch import nn

from seesep.errors import ConfigError, InputError
from seesep.nmf import NNLS, BetaNMF, JointNMF, SoftCoupledNMF, SparseNNLS, divergence

RANK = 3
SOLVERS = {
    "euclidean": lambda **loop: BetaNMF(RANK, beta=2, **loop),
    "kl": lambda **loop: BetaNMF(RANK, **loop),
    "is": lambda **loop: BetaNMF(RANK, beta=0, **loop),
    "beta_half": lambda **loop: BetaNMF(RANK, beta=0.5, **loop),
    "beta_three": lambda **loop: BetaNMF(RANK, beta=3, **loop),
    "extrapolated": lambda **loop: BetaNMF(RANK, extrapolate=True, **loop),
    "nnls": NNLS,
    "sparse_nnls": lambda **loop: SparseNNLS(0.3, **loop),
    "joint": lambda **loop: JointNMF(RANK, coupling=0.5, **loop),
    "coupled": SoftCoupledNMF,
    "loosely_coupled": lambda **loop: SoftCoupledNMF(coupling=0.1, smoothness=3.0, **loop),
}
every_solver = pytest.mark.parametrize("name", SOLVERS)


def inputs(*lead, bins=12, frames=16, seed=0, dtype=torch.float64):
    generator = torch.Generator().manual_seed(seed)
    shapes = (*lead, bins, frames), (*lead, RANK, frames)
    return [torch.rand(shape, generator=generator, dtype=dtype) + 0.05 for shape in shapes]


def run(name, data, motion, seed=0, **loop):
    solver = SOLVERS[name](**{"iterations": 12, **loop})
    return solver(*((data,) if isinstance(solver, BetaNMF) else (data, motion)), seed=seed)


def factors(fit):
    return [value for key, value in vars(fit).items() if key not in ("costs", "iterations")]


@pytest.mark.parametrize("name", [name for name in SOLVERS if name != "extrapolated"])
@pytest.mark.parametrize("level", [1e-3, 1.0, 1e3])
def test_cost_never_rises(name, level):
    data, motion = inputs(6)
    data[0, :, 3:6], motion[1, 0], motion[2, :, ::2] = 0, 0, 0
    costs = run(name, data * level, motion, iterations=40, check_every=1).costs
    assert costs.shape == (6, 41)
    assert (costs.diff() <= 1e-10 * costs[:, :-1]).all()
    assert (costs[:, -1] < costs[:, 0]).all()


@every_solver
def test_paths_agree_and_leave_their_inputs_alone(name, monkeypatch):
    monkeypatch.setattr(divergence, "TILE_BYTES_PER_THREAD", 1)
    data, motion = inputs(2, bins=150)  # three tiles, the last one short
    before = data.clone(), motion.clone()
    fast = run(name, data, motion)
    torch.testing.assert_close((data, motion), before, rtol=0, atol=0)
    unrolled = run(name, data.requires_grad_(), motion)
    assert all(factor.requires_grad for factor in factors(unrolled))
    torch.testing.assert_close([*factors(fast), fast.costs], [*factors(unrolled), unrolled.costs])


@pytest.mark.parametrize("name", ["kl", "is", "joint"])
@pytest.mark.parametrize("lead", [(), (2,)])
def test_large_single_precision_input_agrees_with_double(name, lead):
    data, motion = inputs(*lead, bins=300, frames=200, dtype=torch.float32)
    single, double = run(name, data, motion), run(name, data.double(), motion)
    assert {factor.dtype for factor in factors(single)} == {torch.float32}
    torch.testing.assert_close(
        factors(single), factors(double), rtol=1e-3, atol=1e-5, check_dtype=False
    )


@every_solver
def test_items_of_a_batch_do_not_affect_each_other(name):
    data, motion = inputs(2, 3)
    loop = {"iterations": 60, "tolerance": 1e-2, "check_every": 2}
    together = run(name, data, motion[0], **loop)
    alone = run(name, data[1, 2], motion[0, 2], **loop)
    torch.testing.assert_close([factor[1, 2] for factor in factors(together)], factors(alone))


@every_solver
def test_stops_at_the_first_small_change(name):
    fit = run(name, *inputs(), iterations=2000, tolerance=1e-3, check_every=5)
    change = (fit.costs.diff() / fit.costs[:-1]).abs()
    assert fit.iterations == 5 * len(change) < 2000
    assert change[-1] <= 1e-3 < change[:-1].min()


@every_solver
def test_seed_decides_the_start(name):
    first, again, other = (factors(run(name, *inputs(), seed=seed))[0] for seed in (0, 0, 1))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@every_solver
@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize("frames", [1, 16])
def test_silence_stillness_and_one_frame_are_finite(name, gradient, frames):
    data, motion = inputs(4, frames=frames, dtype=torch.float32)
    data[0], motion[1], data[2], motion[2], data[3, :, :8] = 0, 0, 0, 0, 0
    fit = run(name, data.requires_grad_(gradient), motion, iterations=20 if gradient else 100)
    assert all(value.isfinite().all() and (value >= 0).all() for value in factors(fit))
    assert fit.costs.isfinite().all()
    if gradient:
        sum(factor.sum() for factor in factors(fit)).backward()
        assert data.grad.isfinite().all()


@every_solver
@pytest.mark.parametrize("gradient", [False, True])
def test_runs_on_a_device_that_cannot_be_read(name, gradient):
    data, motion = (value.to("meta").requires_grad_(gradient) for value in inputs(2))
    fit = run(name, data, motion, iterations=1, tolerance=1e-3)
    assert all(value.is_meta and len(value) == 2 for value in [*factors(fit), fit.costs])


@every_solver
def test_gradients_of_the_inputs(name):
    def solve(data, motion):
        return tuple(factors(run(name, data, motion, iterations=3)))

    values = [value.requires_grad_() for value in inputs(bins=4, frames=5)]
    assert torch.autograd.gradcheck(solve, values, fast_mode=True)


@pytest.mark.parametrize(
    ("build", "weights"),
    [
        (lambda mu: SparseNNLS(mu, iterations=4), [0.3]),
        (lambda lam, mu: JointNMF(RANK, coupling=lam, sparsity=mu, iterations=4), [0.5, 0.1]),
        (lambda a, b: SoftCoupledNMF(coupling=a, smoothness=b, iterations=4), [0.1, 2.0]),
    ],
)
def test_gradients_of_the_weights(build, weights):
    def solve(*values):
        return tuple(factors(build(*values)(*inputs(bins=4, frames=5))))

    values = [nn.Parameter(torch.tensor(weight, dtype=torch.float64)) for weight in weights]
    assert len(list(build(*values).parameters())) == len(values)
    assert torch.autograd.gradcheck(solve, values)
    assert all(
        slope != 0 for slope in torch.autograd.grad(solve(*values)[0].square().sum(), values)
    )


def test_checkpointing_keeps_the_gradient_and_stores_no_spectrogram_per_iteration():
    def stored_and_gradient(checkpoint):
        data, motion = inputs(bins=100, frames=100)
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda saved: (sizes.append(saved.numel()), saved)[1], lambda saved: saved
        ):
            fit = run("joint", data.requires_grad_(), motion, iterations=40, checkpoint=checkpoint)
        fit.links.sum().backward()
        return sum(sizes) / data.numel(), data.grad

    (lean, gradient), (full, expected) = stored_and_gradient(True), stored_and_gradient(False)
    assert lean < 5 < 160 < full
    torch.testing.assert_close(gradient, expected)


@pytest.mark.parametrize("name", ["kl", "joint", "coupled"])
def test_a_fixed_factor_stays(name):
    data, motion = inputs()
    given = (data,) if name == "kl" else (data, motion)
    solver = SOLVERS[name](iterations=10)
    start = solver(*given)
    by_patterns = solver(*given, patterns=start.patterns, fix_patterns=True, seed=1)
    by_activations = solver(*given, activations=start.activations, fix_activations=True, seed=1)
    torch.testing.assert_close(by_patterns.patterns, start.patterns)
    torch.testing.assert_close(by_activations.activations, start.activations)
    assert by_patterns.costs[-1] < by_patterns.costs[0]
    assert by_activations.costs[-1] < by_activations.costs[0]
    with pytest.raises(ConfigError, match="needs patterns"):
        solver(*given, fix_patterns=True)


@pytest.mark.parametrize(
    ("data", "motion", "message"),
    [
        (-torch.ones(4, 5), torch.ones(2, 5), "spectrogram must be finite and non-negative"),
        (torch.ones(4, 5), torch.full((2, 5), torch.nan), "motion must be finite"),
        (torch.ones(4, 5), torch.ones(2, 6), "6 frames, where 5"),
        (torch.ones(4, 0), torch.ones(2, 0), "non-empty"),
        (torch.ones(5), torch.ones(2, 5), "non-empty"),
        (torch.ones(2, 4, 5), torch.ones(3, 2, 5), "do not broadcast"),
        (torch.ones(4, 5, dtype=torch.complex64), torch.ones(2, 5), "real floating point"),
    ],
)
def test_bad_input_is_named(data, motion, message):
    with pytest.raises(InputError, match=message):
        JointNMF(2)(data, motion)


@pytest.mark.parametrize(
    "setting",
    [{"coupling": -1}, {"sparsity": torch.ones(2)}, {"check_every": 0}, {"iterations": -1}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ConfigError, match=next(iter(setting))):
        JointNMF(2, **setting)
