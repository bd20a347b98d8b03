"""Splitting a lattice's states until each has one exact history in every n-gram model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xl_adapt.compiled import compiled
from xl_adapt.errors import InputError
from xl_adapt.lattice.graph import FINAL, Lattice
from xl_adapt.lm.backoff import BackoffLm, LanguageModel, Trie, step
from xl_adapt.lm.class_lm import ClassLm
from xl_adapt.lm.kenlm_binary import Excerpt, KenLm
from xl_adapt.search.adaptation import Context, Predictions
from xl_adapt.search.assembly import Assembly, assemble
from xl_adapt.search.pairs import MAX_ARCS, pair_slot
from xl_adapt.search.places import Places, split_transitions, stretches
from xl_adapt.search.spans import CONTINUES, PLAIN, Readings, split_within
from xl_adapt.text.scanning import empty_slots
from xl_adapt.text.vocabulary import END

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


class _Transitions(NamedTuple):
    """The distinct pairs of an LM state and an earlier transition."""

    earlier: np.ndarray
    states: np.ndarray
    log_probs: np.ndarray


@dataclass(frozen=True, eq=False)
class Expansion:
    """A lattice ready to be scored, any number of times, with any weights and bonuses.

    Many arcs share a transition, so adaptations are computed for far fewer items than arcs.
    """

    lattice: Lattice  # over words
    graph: Graph
    labels: np.ndarray  # the lattice's label for each transition
    predictions: Predictions  # one for each transition
    assembly: Assembly | None  # how the lattice was made, if from subwords

    @property
    def source(self) -> Lattice:
        """The lattice as it was given."""
        return self.assembly.pieces if self.assembly else self.lattice

    def source_arcs(self) -> np.ndarray:
        """For each arc, the arc of ``source`` that it begins; -1 if it continues one."""
        return self.assembly.origins[self.graph.origins] if self.assembly else self.graph.origins

    @property
    def spelling_scores(self) -> np.ndarray | float:
        """What an assembled word that the LM lacks pays for its letters, by transition."""
        return self.assembly.spelling_scores[self.labels.clip(0)] if self.assembly else 0.0

    def widened(self, models: Iterable[LanguageModel | Context]) -> "Expansion":
        """Expanded over further n-gram models, one at a time."""
        graph, labels, predictions = self.graph, self.labels, self.predictions
        words, log_probs, states = predictions.words, predictions.log_probs, predictions.states
        for model in models:
            if model in log_probs:
                continue
            if isinstance(model, KenLm):
                graph, found = _compose_with_binary(graph, words, model)
            elif isinstance(model, Places):
                graph, found = _by_place(graph, self.lattice)
            elif isinstance(model, ClassLm):
                graph, found = _compose_with_classes(graph, words, model)
            else:
                assert isinstance(model, BackoffLm)
                graph, found = _compose(graph, words, model)
            labels, words = labels[found.earlier], words[found.earlier]
            log_probs, states = (
                {**{key: old[found.earlier] for key, old in table.items()}, model: values}
                for table, values in ((log_probs, found.log_probs), (states, found.states))
            )
        predictions = Predictions(predictions.background, words, log_probs, states)
        return replace(self, graph=graph, labels=labels, predictions=predictions)


def expand(
    lattice: Lattice, background: LanguageModel, others: Iterable[Context] = ()
) -> Expansion:
    """Expand over the background LM and the mixture's other n-gram models."""
    assembly = assemble(lattice, background.vocabulary) if lattice.subwords else None
    lattice = assembly.lattice if assembly else lattice
    labels = np.arange(len(lattice.words), dtype=np.int32)
    words = background.vocabulary.ids(lattice.words)
    labels[0], words[0] = FINAL, END
    predictions = Predictions(background, words, {}, {})
    start = Expansion(lattice, unexpanded(lattice), labels, predictions, assembly)
    return start.widened((background, *others))


def unexpanded(lattice: Lattice) -> Graph:
    """A transition is just a word of the lattice; the first is the sentence's end."""
    return Graph(
        lattice.first_arc,
        lattice.destinations.copy(),
        np.where(lattice.labels == 0, NO_WORD, lattice.labels.clip(0)).astype(np.int32),
        lattice.acoustic_scores,
        np.arange(len(lattice.arcs), dtype=np.int32),
    )


def _by_place(graph: Graph, lattice: Lattice) -> tuple[Graph, _Transitions]:
    marks, slots = stretches(lattice)[graph.origins], empty_slots(len(graph.origins))
    transitions, earlier, places = split_transitions(graph.transitions, marks, slots)
    return graph._replace(transitions=transitions), _Transitions(
        earlier, places, np.zeros(len(places))
    )


def _compose_with_binary(graph: Graph, words: np.ndarray, lm: KenLm) -> tuple[Graph, _Transitions]:
    excerpt = Excerpt(lm)
    while True:
        expanded, found = _compose(graph, words, excerpt.lm)
        if not excerpt.extend(found.states, words[found.earlier]):
            return expanded, found


def _compose_with_classes(
    graph: Graph, words: np.ndarray, lm: ClassLm
) -> tuple[Graph, _Transitions]:
    """Unlike an n-gram model, a class LM gives a path one copy for each of its segmentations."""
    for room in _rooms(graph):
        rows, found = split_within(graph[:3], words, lm.grammars, room)
        if len(rows):
            break
    sources, destinations, transitions, old = (column.copy() for column in rows.T)
    first_arc = np.searchsorted(sources, np.arange(destinations.max() + 2)).astype(np.int32)
    graph = Graph(first_arc, destinations, transitions, graph.acoustic[old], graph.origins[old])
    earlier, roles, scores = Readings(*found)
    tokens = np.where(
        roles == PLAIN, words[earlier], np.where(roles == CONTINUES, -1, lm.first_token + roles)
    )
    graph, (readings, _, log_probs) = _compose(graph, tokens.astype(np.int32), lm.ngrams)
    return graph, _Transitions(earlier[readings], roles[readings], log_probs + scores[readings])


def _compose(graph: Graph, words: np.ndarray, lm: BackoffLm) -> tuple[Graph, _Transitions]:
    for room in _rooms(graph):
        fits, shape, found = _compose_within(graph, words, lm.trie, lm.start_state, room)
        if fits:
            break
    copied = graph.acoustic.take(shape[3]), graph.origins.take(shape[3])
    return Graph(shape[0], shape[1], shape[2], *copied), _Transitions(*found)


def _rooms(graph: Graph) -> Iterator[int]:
    """Ever more arcs to try with, and at last an error."""
    room = 1 << (3 * len(graph.destinations)).bit_length()
    yield min(room, MAX_ARCS)
    while room < MAX_ARCS:
        yield (room := min(4 * room, MAX_ARCS))
    raise InputError(
        f"the lattice grows past {MAX_ARCS:,} arcs under this LM; "
        "prune it, or use an LM of lower order"
    )


@compiled
def _compose_within(
    graph: Graph, words: np.ndarray, trie: Trie, start: int, room: int
) -> tuple[bool, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """Returns whether ``room`` arcs, a power of two, sufficed, a graph and its transitions.

    In place of scores, the graph has the old arc that each new one copies.
    """
    old_first_arc, old_destinations, old_transitions, _, _ = graph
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
    origins[0], histories[0], siblings[0], latest[0] = 0, start, -1, 0

    arcs, made, numbered, found, fits = 0, 1, 0, 0, True
    for origin in range(old_count):
        state = latest[origin]
        while state >= 0 and fits:
            numbers[state], first_arc[numbered] = numbered, arcs
            numbered += 1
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
                    latest[target] = made
                    made += 1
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
