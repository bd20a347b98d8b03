"""Scoring an expanded lattice, and finding its best path."""

from dataclasses import dataclass

import numpy as np

from xl_adapt.compiled import compiled
from xl_adapt.lattice.graph import FINAL, Lattice, pack_arcs
from xl_adapt.lattice.k2_bridge import k2_best_labels
from xl_adapt.search.adaptation import Adaptation
from xl_adapt.search.expansion import NO_WORD, Expansion, Graph


@dataclass(frozen=True)
class Scales:
    """A path scores ``acoustic + lm_scale * LM + word_penalty * words``."""

    lm_scale: float = 1.0
    word_penalty: float = 0.0


def language_scores(expansion: Expansion, adaptation: Adaptation) -> np.ndarray:
    """The LM term of each transition, before scaling.

    A lattice that cannot give its LM score back keeps it, and takes only the change.
    """
    predictions = expansion.predictions
    scores = predictions.adapted(adaptation)
    if expansion.lattice.lm_scores is None:
        return scores - predictions.log_probs[predictions.background]
    return scores


def best_words(
    expansion: Expansion, scores: np.ndarray, scales: Scales, *, use_k2: bool = False
) -> list[str]:
    """The best path under ``language_scores``. k2 finds the same one, ties included."""
    if use_k2:
        return expansion.lattice.spell(k2_best_labels(rescored_lattice(expansion, scores, scales)))
    return expansion.lattice.spell(best_labels(expansion, scores, scales))


def best_labels(expansion: Expansion, scores: np.ndarray, scales: Scales) -> np.ndarray:
    """The lattice's labels for the words of the best path."""
    path = _best_transitions(expansion.graph, _weighted(expansion, scores, scales))
    return expansion.labels[path[:-1]]


def rescored_lattice(expansion: Expansion, scores: np.ndarray, scales: Scales) -> Lattice:
    """The expanded lattice with new scores. Its ``lm_scores`` are scaled, penalty and all."""
    graph, lattice = expansion.graph, expansion.lattice
    added = _weighted(expansion, scores, scales)[graph.transitions]
    arcs = pack_arcs(
        np.repeat(np.arange(len(graph.first_arc) - 1), np.diff(graph.first_arc)),
        graph.destinations,
        np.append(expansion.labels, 0)[graph.transitions],
        graph.acoustic + added,
    )
    lm_scores = None if lattice.lm_scores is None else added.astype(np.float32)
    return Lattice(arcs, lattice.words, lm_scores)


def first_pass_words(lattice: Lattice) -> list[str]:
    """The best path under the lattice's own scores."""
    first_arc = np.searchsorted(lattice.sources, np.arange(lattice.num_states + 1))
    arcs = np.arange(len(lattice.arcs), dtype=np.int32)
    graph = Graph(
        first_arc.astype(np.int32), lattice.destinations.copy(), arcs, lattice.scores.copy()
    )
    return lattice.spell(lattice.labels[_best_transitions(graph, np.zeros(len(arcs)))])


def _weighted(expansion: Expansion, scores: np.ndarray, scales: Scales) -> np.ndarray:
    """What each transition adds to an arc, with a last 0 for ``NO_WORD`` to index."""
    return _weigh(scores, expansion.labels, float(scales.lm_scale), float(scales.word_penalty))


@compiled
def _weigh(scores: np.ndarray, labels: np.ndarray, scale: float, penalty: float) -> np.ndarray:
    weighted = np.zeros(len(scores) + 1)
    for index in range(len(scores)):
        weighted[index] = scale * scores[index] + (0.0 if labels[index] == FINAL else penalty)
    return weighted


@compiled
def _best_transitions(graph: Graph, added: np.ndarray) -> np.ndarray:
    """Viterbi in k2's arithmetic: float32 arcs, float64 sums, and a tie goes to the later arc."""
    first_arc, destinations, transitions, acoustic = graph
    count = len(first_arc) - 1
    best = np.full(count, -np.inf)
    best[0] = 0.0
    taken = np.zeros(count, np.int64)
    for state in range(count):
        so_far = best[state]
        # Unsigned indices spare Numba's test for negative ones.
        for arc in range(np.uint32(first_arc[state]), np.uint32(first_arc[state + 1])):
            score = so_far + np.float32(acoustic[arc] + added[transitions[arc]])
            target = np.uint32(destinations[arc])
            taken[target] = arc if score >= best[target] else taken[target]
            best[target] = max(best[target], score)
    path = np.empty(count, np.int32)
    state, length = count - 1, 0
    while state > 0:
        last = taken[state]
        if transitions[last] != NO_WORD:
            length += 1
            path[count - length] = transitions[last]
        while first_arc[state] > last:
            state -= 1
    return path[count - length :]
