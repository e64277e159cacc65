"""Minimum-cost multicut: greedy additive edge contraction, then Kernighan-Lin with joins.

The solvers are those of Keuper et al. (2015). A graph is a symmetric `(nodes, nodes)` matrix of
what it costs to cut each edge: positive attracts, negative repels, and zero is no edge. The dense
form suits graphs of up to a few thousand nodes, where a row is one vector operation.
"""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

MIN_GAIN = 1e-6
MAX_SWEEPS = 100
PATIENCE_MOVES = 12  # longer runs of losing moves seldom pay off, and take most of the time


def multicut(costs: np.ndarray) -> np.ndarray:
    """Label the nodes from 0 so that the cut edges cost little. The label count is an outcome."""
    return kernighan_lin(costs, contract_edges(costs))


def cut_cost(costs: np.ndarray, labels: np.ndarray) -> float:
    """The sum over the edges whose ends have different labels."""
    return float(costs[labels[:, None] != labels].sum() / 2)


def contract_edges(costs: np.ndarray) -> np.ndarray:
    """Merge the two clusters that attract each other most, until none attract."""
    links, labels = np.array(costs, np.float64), np.arange(len(costs))
    if len(costs) == 0:
        return labels
    np.fill_diagonal(links, -np.inf)
    best = links.max(axis=1)  # an upper bound of each row, made exact when the row comes up
    while best[kept := int(best.argmax())] > 0:
        gone = int(links[kept].argmax())
        if links[kept, gone] < best[kept]:
            best[kept] = links[kept, gone]
            continue
        links[kept] = links[:, kept] = links[kept] + links[gone]
        links[gone] = links[:, gone] = best[gone] = -np.inf
        best[kept] = links[kept].max()
        labels[labels == gone] = kept
    return np.unique(labels, return_inverse=True)[1]


def kernighan_lin(costs: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Improve a labelling by moving nodes between clusters, joining clusters and splitting them."""
    costs = np.array(costs, np.float64)
    np.fill_diagonal(costs, 0)
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    recent = set(range(len(clusters)))
    for _ in range(MAX_SWEEPS):
        if not recent:
            break
        changed: set[int] = set()
        attracting = _attracting(costs, clusters)
        for a, b in combinations(range(len(clusters)), 2):
            if attracting[a, b] and {a, b} & recent and _improve(costs, clusters, a, b):
                changed |= {a, b}
        for a in sorted(recent | changed):
            clusters.append(np.empty(0, int))
            if _improve(costs, clusters, a, len(clusters) - 1):
                changed |= {a, len(clusters) - 1}
            else:
                clusters.pop()
        recent = changed
    labels = np.empty(len(costs), int)
    for label, members in enumerate(clusters):
        labels[members] = label
    return connected_components((costs != 0) & (labels[:, None] == labels), directed=False)[1]


def _attracting(costs: np.ndarray, clusters: list[np.ndarray]) -> np.ndarray:
    """Which clusters share a positive edge. Without one, a split does as well as an exchange."""
    members = np.zeros((len(costs), len(clusters)))
    for label, nodes in enumerate(clusters):
        members[nodes, label] = 1
    return members.T @ (costs > 0) @ members > 0


def _improve(costs: np.ndarray, clusters: list[np.ndarray], a: int, b: int) -> bool:
    """Apply the best run of moves between two clusters, or their join, if it lowers the cost."""
    nodes = np.concatenate([clusters[a], clusters[b]])
    if len(clusters[a]) == 0 or len(nodes) < 2:
        return False
    block, size = costs[nodes][:, nodes], len(clusters[a])
    sides = np.where(np.arange(len(nodes)) < size, 1.0, -1.0)
    moves, gain = _best_moves(block * sides * sides[:, None])
    join_gain = block[:size, size:].sum()
    if max(gain, join_gain) <= MIN_GAIN:
        return False
    if join_gain >= gain:
        sides[:] = 1
    else:
        sides[moves] *= -1
    clusters[a], clusters[b] = nodes[sides > 0], nodes[sides < 0]
    return True


def _best_moves(signed: np.ndarray) -> tuple[list[int], float]:
    """The best prefix of greedy moves, given costs that are negated across the two sides."""
    gains = -signed.sum(axis=1)
    moves: list[int] = []
    total, best_total, best_length = 0.0, 0.0, 0
    while len(moves) < min(len(signed), best_length + PATIENCE_MOVES):
        node = int(gains.argmax())
        total += gains[node]
        moves.append(node)
        gains += 2 * signed[node]
        gains[node] = -np.inf
        if total > best_total + MIN_GAIN:
            best_total, best_length = total, len(moves)
    return moves[:best_length], best_total
