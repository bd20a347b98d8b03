"""Kernels that split a graph's states by their history in one more model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xl_adapt.compiled import compiled
from xl_adapt.errors import InputError
from xl_adapt.lattice.graph import Lattice
from xl_adapt.lm.backoff import BackoffLm, Trie, step
from xl_adapt.lm.class_lm import ClassLm
from xl_adapt.lm.kenlm_binary import Excerpt, KenLm
from xl_adapt.search.pairs import MAX_ARCS, pair_slot
from xl_adapt.search.places import split_transitions, stretches
from xl_adapt.search.spans import CONTINUES, PLAIN, Readings, split_within
from xl_adapt.text.scanning import empty_slots

NO_WORD = -1


class Graph(NamedTuple):
    """Arcs sorted by source, over states in topological order. The last state is final."""

    first_arc: np.ndarray  # for each state, and one more
    destinations: np.ndarray
    transitions: np.ndarray  # a word in its context, or NO_WORD
    acoustic: np.ndarray  # float32
    origins: np.ndarray  # the lattice's arc

    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.first_arc) - 1), np.diff(self.first_arc))


class Transitions(NamedTuple):
    """The distinct pairs of an LM state and an earlier transition."""

    earlier: np.ndarray
    states: np.ndarray
    log_probs: np.ndarray
    is_cut: bool = False


class Guide(NamedTuple):
    """What a transition adds to the score that the beam goes by."""

    added: np.ndarray
    lm_scale: float  # of the model being composed with; 0 unless that is the background
    width: float


def by_place(graph: Graph, lattice: Lattice) -> tuple[Graph, Transitions]:
    marks, slots = stretches(lattice)[graph.origins], empty_slots(len(graph.origins))
    transitions, earlier, places = split_transitions(graph.transitions, marks, slots)
    return graph._replace(transitions=transitions), Transitions(
        earlier, places, np.zeros(len(places))
    )


def compose_with_binary(
    graph: Graph, words: np.ndarray, lm: KenLm, guide: Guide
) -> tuple[Graph, Transitions]:
    excerpt = Excerpt(lm)
    while True:
        expanded, found = compose(graph, words, excerpt.lm, guide)
        if not excerpt.extend(found.states, words[found.earlier]):
            return expanded, found


def compose_with_classes(
    graph: Graph, words: np.ndarray, lm: ClassLm, guide: Guide
) -> tuple[Graph, Transitions]:
    """Unlike an n-gram model, a class LM gives a path one copy for each of its segmentations."""
    for room in _rooms(graph):
        rows, found = split_within(graph[:3], words, lm.grammars, room)
        if len(rows):
            break
    else:
        raise InputError(f"its class spans take more than {MAX_ARCS:,} arcs; prune the lattice")
    sources, destinations, transitions, old = (column.copy() for column in rows.T)
    first_arc = np.searchsorted(sources, np.arange(destinations.max() + 2)).astype(np.int32)
    graph = Graph(first_arc, destinations, transitions, graph.acoustic[old], graph.origins[old])
    earlier, roles, scores = Readings(*found)
    tokens = np.where(
        roles == PLAIN, words[earlier], np.where(roles == CONTINUES, -1, lm.first_token + roles)
    )
    # The beam could drop the only segmentation that can be closed, so it is not applied here.
    guide = Guide(guide.added[earlier], 0.0, np.inf)
    graph, (readings, _, log_probs, is_cut) = compose(
        graph, tokens.astype(np.int32), lm.ngrams, guide
    )
    return graph, Transitions(
        earlier[readings], roles[readings], log_probs + scores[readings], is_cut
    )


def compose(
    graph: Graph, words: np.ndarray, lm: BackoffLm, guide: Guide
) -> tuple[Graph, Transitions]:
    """Exactly if that fits; or else with as many histories at each state as are sure to."""
    arcs = len(graph.destinations)
    last_resort = (max(MAX_ARCS, 1 << arcs.bit_length()), max(1, MAX_ARCS // arcs))
    for room, most in [*((room, room) for room in _rooms(graph)), last_resort]:
        fits, shape, found = _compose_within(
            graph, words, lm.trie, lm.start_state, room, most, guide
        )
        if fits:
            break
    copied = graph.acoustic.take(shape[3]), graph.origins.take(shape[3])
    transitions = Transitions(found[0], found[1], found[2], most < room)
    return Graph(shape[0], shape[1], shape[2], *copied), transitions


def _rooms(graph: Graph) -> Iterator[int]:
    """Ever more arcs to try with."""
    room = 1 << (5 * len(graph.destinations)).bit_length()
    yield min(room, MAX_ARCS)
    while room < MAX_ARCS:
        yield (room := min(4 * room, MAX_ARCS))


@compiled
def _floor(forward: np.ndarray, siblings: np.ndarray, state: int, most: int, width: float) -> float:
    """The least score with which one of a list of states goes on."""
    scores = [-np.inf]
    while state >= 0:
        scores.append(forward[state])
        state = siblings[state]
    floor = max(scores) - width
    return floor if len(scores) <= most + 1 else max(floor, np.sort(np.array(scores))[-most])


@compiled
def _compose_within(
    graph: Graph, words: np.ndarray, trie: Trie, start: int, room: int, most: int, guide: Guide
) -> tuple[bool, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """Returns whether ``room`` arcs, a power of two, sufficed, a graph and its transitions.

    In place of scores, the graph has the old arc that each new one copies. At ``most`` so many
    histories go on from a state; the others are dead ends.
    """
    old_first_arc, old_destinations, old_transitions, acoustic, _ = graph
    old_count = len(old_first_arc) - 1
    first_arc, destinations = np.empty(room + 2, np.int32), np.empty(room, np.int32)
    transitions, old_arcs = np.empty(room, np.int32), np.empty(room, np.int32)

    transition_slots = np.full(2 * room, -1, np.int32)
    earlier, before = np.empty(room, np.int32), np.empty(room, np.int32)
    after, log_probs = np.empty(room, np.int32), np.empty(room)

    # A new state is a pair (origin, history). Those of one origin form a linked list, and
    # get their final numbers, in topological order, when that origin's turn comes.
    state_slots = np.full(2 * room, -1, np.int32)
    origins, histories = np.empty(room + 1, np.int32), np.empty(room + 1, np.int32)
    siblings, numbers = np.empty(room + 1, np.int32), np.empty(room + 1, np.int32)
    latest = np.full(old_count, -1, np.int32)
    forward, prunes = np.empty(room + 1), most < room or guide.width < np.inf
    origins[0], histories[0], siblings[0], latest[0], forward[0] = 0, start, -1, 0, 0.0

    arcs, made, numbered, found, fits = 0, 1, 0, 0, True
    for origin in range(old_count):
        state, allowed = latest[origin], most
        floor = _floor(forward, siblings, state, most, guide.width) if prunes else -np.inf
        while state >= 0 and fits:
            numbers[state], first_arc[numbered] = numbered, arcs
            numbered += 1
            if prunes and (forward[state] < floor or allowed == 0):
                state = siblings[state]
                continue
            allowed -= 1
            if arcs + old_first_arc[origin + 1] - old_first_arc[origin] > room:
                fits = False
                break
            for arc in range(old_first_arc[origin], old_first_arc[origin + 1]):
                history, transition = histories[state], old_transitions[arc]
                if transition != NO_WORD:
                    slot = pair_slot(transition_slots, before, earlier, history, transition)
                    if transition_slots[slot] < 0:
                        transition_slots[slot] = found
                        before[found], earlier[found] = history, transition
                        log_probs[found], after[found] = 0.0, history  # inside a class span
                        if words[transition] >= 0:
                            log_probs[found], after[found] = step(trie, history, words[transition])
                        found += 1
                    transition = transition_slots[slot]
                    history = after[transition]
                target = old_destinations[arc]
                if target == old_count - 1:
                    history = 0  # there is one final state
                slot = pair_slot(state_slots, origins, histories, target, history)
                if state_slots[slot] < 0:
                    state_slots[slot] = made
                    origins[made], histories[made], siblings[made] = target, history, latest[target]
                    latest[target], forward[made] = made, -np.inf
                    made += 1
                if prunes:
                    score = forward[state] + acoustic[arc]
                    if transition != NO_WORD:
                        score += (
                            guide.added[earlier[transition]]
                            + guide.lm_scale * log_probs[transition]
                        )
                    forward[state_slots[slot]] = max(forward[state_slots[slot]], score)
                destinations[arcs], transitions[arcs] = state_slots[slot], transition
                old_arcs[arcs] = arc
                arcs += 1
            state = siblings[state]
    if not fits:
        arcs = 0
    first_arc[numbered] = arcs
    for arc in range(arcs):
        destinations[arc] = numbers[destinations[arc]]
    return (
        fits,
        (
            first_arc[: numbered + 1].copy(),
            destinations[:arcs].copy(),
            transitions[:arcs].copy(),
            old_arcs[:arcs].copy(),
        ),
        (earlier[:found].copy(), before[:found].copy(), log_probs[:found].copy()),
    )
