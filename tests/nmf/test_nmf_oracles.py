"""Agreement with other implementations, with the printed algorithm and with planted answers."""

import numpy as np
import pytest
import torch
from scipy.optimize import linear_sum_assignment, minimize, nnls
from scipy.special import kl_div
from sklearn.decomposition import non_negative_factorization
from sklearn.linear_model import Lasso
from torch.nn.functional import normalize

from seesep.nmf import NNLS, BetaNMF, JointNMF, SoftCoupledNMF, SparseNNLS, beta_divergence


def uniform(*shapes, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return [torch.rand(s, generator=generator, dtype=torch.float64) + 0.01 for s in shapes]


def planted(components=4):
    """Sparse factors, which makes them the only exact ones."""
    w, h = uniform((40, components), (components, 90))
    return w * (w > 0.6), h * (h > 0.6)


def likeness(found, truth):
    return normalize(found, dim=-1) @ normalize(truth, dim=-1).T


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("beta", [0, 0.5, 1, 2, 3])
def test_nmf_takes_the_steps_of_scikit_learn(beta):
    v, w, h = uniform((20, 30), (20, 4), (4, 30))
    fit = BetaNMF(4, beta=beta, iterations=30)(v, patterns=w, activations=h)
    start = {"W": h.T.numpy().copy(), "H": w.T.numpy().copy(), "init": "custom"}
    left, right, _ = non_negative_factorization(
        v.T.numpy(), n_components=4, solver="mu", beta_loss=beta, tol=0, max_iter=30, **start
    )
    np.testing.assert_allclose(fit.activations, left.T, atol=1e-9)
    np.testing.assert_allclose(fit.patterns, right.T, atol=1e-9)
    expected = beta_divergence(v, torch.from_numpy(left @ right).T, beta)
    torch.testing.assert_close(fit.costs[-1], expected)


def test_divergence_matches_scipy_and_is_continuous_in_beta():
    v, model = uniform((5, 6), (5, 6))
    for beta in (0, 1, 2):
        near = beta_divergence(v, model, beta + 1e-6).item()
        assert beta_divergence(v, model, beta).item() == pytest.approx(near, rel=1e-4)
    v[0] = 0
    assert beta_divergence(v, model).item() == pytest.approx(kl_div(v.numpy(), model.numpy()).sum())


@pytest.mark.parametrize("beta", [1, 2])
def test_planted_factors_are_recovered(beta):
    w, h = planted()
    fit = BetaNMF(4, beta=beta, iterations=300)(w @ h)
    found, truth = linear_sum_assignment(likeness(fit.activations, h), maximize=True)
    assert likeness(fit.activations, h)[found, truth].min() > 0.999
    assert likeness(fit.patterns.T, w.T)[found, truth].min() > 0.999


@pytest.mark.parametrize("beta", [0, 1, 2])
def test_extrapolation_needs_under_half_the_iterations(beta):
    w, h, noise = uniform((60, 8), (8, 80), (60, 80))
    v = (w**4 @ h**4) * (0.9 + 0.2 * noise)
    plain = BetaNMF(8, beta=beta, iterations=200)(v)
    quick = BetaNMF(8, beta=beta, iterations=300, extrapolate=True)(v)
    assert quick.costs[-1] <= quick.costs[9] < plain.costs[-1]


def test_zeros_stay_and_nothing_else_becomes_denormal():
    w, h = planted()
    start = torch.ones(6, 90)
    start[0, :40] = 0
    fit = BetaNMF(6, iterations=400)((w @ h).float(), activations=start)
    assert torch.equal(fit.activations == 0, start == 0)
    assert fit.patterns.min() * fit.activations[1:].min() > torch.finfo(torch.float32).tiny


@pytest.mark.parametrize("beta", [0, 1, 2])
def test_loudness_only_scales_the_activations(beta):
    (v,) = uniform((20, 30))
    loud, quiet = (BetaNMF(3, beta=beta, iterations=20)(v.float() * 2.0**n) for n in (0, -30))
    torch.testing.assert_close(loud.activations, quiet.activations * 2.0**30, rtol=1e-3, atol=1e-6)


def test_nnls_agrees_with_scipy():
    h, m = (value**3 for value in uniform((6, 25), (3, 25)))
    expected = np.stack([nnls(h.T.numpy(), speed.numpy())[0] for speed in m], axis=1)
    assert (expected == 0).any()
    np.testing.assert_allclose(NNLS(iterations=2000)(h, m).links, expected, atol=1e-4)


@pytest.mark.parametrize("normalise", [False, True])
def test_sparse_nnls_agrees_with_the_positive_lasso(normalise):
    h, m = (value**3 for value in uniform((6, 25), (3, 25)))
    norms = h.norm(dim=1, keepdim=True) if normalise else torch.ones(6, 1)
    lasso = Lasso(0.4 / 25, fit_intercept=False, positive=True, tol=1e-12)
    expected = lasso.fit((h / norms).T.numpy(), m.T.numpy()).coef_.T / norms.numpy()
    links = SparseNNLS(0.4, normalise=normalise, iterations=2000)(h, m).links
    np.testing.assert_allclose(links, expected, atol=1e-4)


def test_joint_nmf_is_algorithm_1():
    given = uniform((9, 14), (2, 14), (9, 3), (3, 14), (3, 2))
    v, m, w, h, a = (value.numpy() for value in given)
    norms, ones, square = np.linalg.norm(w, axis=0), np.ones((9, 14)), np.ones((9, 9))
    h, a, w = np.diag(norms) @ h, np.diag(1 / norms) @ a, w @ np.diag(1 / norms)
    for _ in range(5):
        h = h * (w.T @ (v / (w @ h)) + 0.7 * a @ m) / (w.T @ ones + 0.7 * a @ a.T @ h)
        minus, plus = (v / (w @ h)) @ h.T, ones @ h.T
        w = w * (minus + w * (square @ (w * plus))) / (plus + w * (square @ (w * minus)))
        w = w / np.linalg.norm(w, axis=0)
        a = a * (0.7 * h @ m.T) / (0.7 * h @ h.T @ a + 0.2)
    solver = JointNMF(3, coupling=0.7, sparsity=0.2, iterations=5)
    fit = solver(*given[:2], patterns=given[2], activations=given[3], links=given[4])
    for found, expected in zip((fit.patterns, fit.activations, fit.links), (w, h, a), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_joint_nmf_links_planted_components_to_their_motion():
    w, h = planted()
    fit = JointNMF(4, coupling=0.1, sparsity=0.01)(w @ h, torch.stack([h[0] + h[1], h[2] + h[3]]))
    assert torch.equal(fit.links.argmax(1), likeness(fit.activations, h).argmax(1) // 2)


@pytest.mark.parametrize("level", [1e-3, 1e3])
def test_soft_coupling_recovers_planted_components_in_order_at_any_level(level):
    w, h = planted()
    gains = torch.tensor([1.0, 30.0, 0.1, 5.0], dtype=torch.float64)
    fit = SoftCoupledNMF(smoothness=0)(level * w @ h, gains[:, None] * h)
    assert likeness(fit.patterns.T, w.T).diagonal().min() > 0.999
    torch.testing.assert_close(fit.scales, level * w.sum(0) / gains, rtol=1e-3, atol=0)


@pytest.mark.parametrize("alpha", [0.1, 1.0])
def test_soft_coupling_reaches_the_convex_optimum(alpha):
    v, w, m = (value.numpy() for value in uniform((6, 5), (6, 2), (2, 5)))
    v, w = v / v.sum(0).mean(), w / w.sum(0)

    def split(x):
        return x[:10].reshape(2, 5), x[10:20].reshape(2, 5), x[20:, None]

    def cost(x):
        h, distance, _ = split(x)
        return kl_div(v, w @ h).sum() + alpha * distance.sum() + 0.3 * (np.diff(h) ** 2).sum()

    def slack(x):
        h, distance, s = split(x)
        return np.concatenate([distance - (h - s * m), distance + (h - s * m)]).ravel()

    best = minimize(
        cost,
        np.full(22, 0.5),
        bounds=[(1e-9, None)] * 22,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    v, w, m = map(torch.from_numpy, (v, w, m))
    fit = SoftCoupledNMF(coupling=alpha, iterations=300)(v, m, patterns=w, fix_patterns=True)
    assert fit.costs[-1].item() == pytest.approx(best.fun, rel=1e-3)
