import numpy as np
import pytest

from seesep.vision.motion.multicut import contract_edges, cut_cost, kernighan_lin, multicut


def random_graph(seed, nodes, density=1.0):
    rng = np.random.default_rng(seed)
    costs = np.triu(rng.normal(size=(nodes, nodes)) * (rng.random((nodes, nodes)) < density), 1)
    return costs + costs.T


def partitions(nodes):
    found = [[0]]
    for _ in range(nodes - 1):
        found = [[*labels, label] for labels in found for label in range(max(labels) + 2)]
    return np.array(found)


@pytest.mark.parametrize("density", [1.0, 0.5])
def test_small_graphs_against_exhaustive_search(density):
    every = partitions(8)
    cuts = (every[:, :, None] != every[:, None]).reshape(len(every), -1).astype(float)
    results = []
    for seed in range(100):
        costs = random_graph(seed, 8, density)
        greedy, refined = cut_cost(costs, contract_edges(costs)), cut_cost(costs, multicut(costs))
        results.append(((cuts @ costs.ravel()).min() / 2, refined, greedy))
    best, refined, greedy = np.array(results).T
    assert (best <= refined + 1e-9).all()
    assert (refined <= greedy + 1e-9).all()
    assert np.isclose(refined, best).sum() >= 90
    assert np.isclose(refined, best).sum() > np.isclose(greedy, best).sum()


@pytest.mark.parametrize("seed", range(5))
def test_contraction_agrees_with_a_naive_one(seed):
    costs, labels = random_graph(seed, 30, 0.4), np.arange(30)
    while True:
        members = np.eye(30)[labels]
        between = np.triu(members.T @ costs @ members, 1)
        if between.max() <= 0:
            break
        a, b = np.unravel_index(between.argmax(), between.shape)
        labels[labels == b] = a
    found = contract_edges(costs)
    assert ((found[:, None] == found) == (labels[:, None] == labels)).all()


@pytest.mark.parametrize("start", [None, np.zeros(90, int), np.arange(90)])
def test_planted_clusters_are_found_from_any_start(start):
    truth = np.arange(90) % 4
    costs = np.where(truth[:, None] == truth, 1.0, -1.0) + random_graph(0, 90)
    found = multicut(costs) if start is None else kernighan_lin(costs, start)
    assert ((found[:, None] == found) == (truth[:, None] == truth)).all()


@pytest.mark.parametrize("nodes", [0, 1, 3])
def test_nodes_without_edges_stay_apart(nodes):
    assert sorted(multicut(np.zeros((nodes, nodes)))) == list(range(nodes))
