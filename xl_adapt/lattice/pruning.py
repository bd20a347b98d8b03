"""Cutting a lattice down to a number of arcs."""

from dataclasses import replace

import numpy as np

from xl_adapt.compiled import compiled
from xl_adapt.lattice.graph import Lattice, build_lattice

_ROUNDING = 1e-6


def pruned(lattice: Lattice, most_arcs: int) -> Lattice:
    """With only the arcs that lie on the best paths. The very best path always stays."""
    if len(lattice.arcs) <= most_arcs:
        return lattice
    behind = _behind_best(lattice.arcs, lattice.scores.astype(np.float64), lattice.num_states)
    beam = np.partition(behind, most_arcs)[most_arcs] - _ROUNDING
    near = np.flatnonzero(behind <= max(beam, _ROUNDING))
    smaller, kept = build_lattice(
        lattice.sources[near],
        lattice.destinations[near],
        lattice.labels[near],
        lattice.scores[near],
        lattice.words,
        None if lattice.lm_scores is None else lattice.lm_scores[near],
    )
    times = None if lattice.times is None else lattice.times[near[kept]]
    return replace(smaller, times=times, subwords=lattice.subwords)


@compiled
def _behind_best(arcs: np.ndarray, scores: np.ndarray, num_states: int) -> np.ndarray:
    """How far the best path through each arc is behind the best of all."""
    forward, backward = np.full(num_states, -np.inf), np.full(num_states, -np.inf)
    forward[0] = backward[-1] = 0.0
    for arc in range(len(arcs)):
        forward[arcs[arc, 1]] = max(forward[arcs[arc, 1]], forward[arcs[arc, 0]] + scores[arc])
    for arc in range(len(arcs) - 1, -1, -1):
        backward[arcs[arc, 0]] = max(backward[arcs[arc, 0]], backward[arcs[arc, 1]] + scores[arc])
    return forward[-1] - (forward[arcs[:, 0]] + scores + backward[arcs[:, 1]])
