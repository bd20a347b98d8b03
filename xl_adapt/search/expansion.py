"""Splitting a lattice's states until each has one exact history in every n-gram model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from xl_adapt.lattice.graph import FINAL, Lattice
from xl_adapt.lm.backoff import BackoffLm, LanguageModel
from xl_adapt.lm.class_lm import ClassLm
from xl_adapt.lm.kenlm_binary import KenLm
from xl_adapt.search.adaptation import Context, Predictions
from xl_adapt.search.assembly import Assembly, assemble
from xl_adapt.search.composition import (
    NO_WORD,
    Graph,
    Guide,
    by_place,
    compose,
    compose_with_binary,
    compose_with_classes,
)
from xl_adapt.search.places import Places
from xl_adapt.text.vocabulary import END


@dataclass(frozen=True)
class Beam:
    """Which LM histories go on from a lattice state, judged by the background LM so far.

    Attributes:
        width: How far behind the best one a history may be, in the LM's natural logs.
        lm_scale: With ``word_penalty``, as in the search.
    """

    width: float = np.inf
    lm_scale: float = 1.0
    word_penalty: float = 0.0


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
    beam: Beam
    is_cut: bool = False  # whether histories were dropped to keep within MAX_ARCS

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
        is_cut = self.is_cut
        for model in models:
            if model in log_probs:
                continue
            guide = _guide(self.beam, labels, log_probs.get(predictions.background))
            if isinstance(model, KenLm):
                graph, found = compose_with_binary(graph, words, model, guide)
            elif isinstance(model, Places):
                graph, found = by_place(graph, self.lattice)
            elif isinstance(model, ClassLm):
                graph, found = compose_with_classes(graph, words, model, guide)
            else:
                assert isinstance(model, BackoffLm)
                graph, found = compose(graph, words, model, guide)
            is_cut |= found.is_cut
            labels, words = labels[found.earlier], words[found.earlier]
            log_probs, states = (
                {**{key: old[found.earlier] for key, old in table.items()}, model: values}
                for table, values in ((log_probs, found.log_probs), (states, found.states))
            )
        predictions = Predictions(predictions.background, words, log_probs, states)
        return replace(self, graph=graph, labels=labels, predictions=predictions, is_cut=is_cut)


def expand(
    lattice: Lattice,
    background: LanguageModel,
    others: Iterable[Context] = (),
    beam: Beam | None = None,
) -> Expansion:
    """Expand over the background LM and the mixture's other n-gram models."""
    assembly = assemble(lattice, background.vocabulary) if lattice.subwords else None
    lattice = assembly.lattice if assembly else lattice
    labels = np.arange(len(lattice.words), dtype=np.int32)
    words = background.vocabulary.ids(lattice.words)
    labels[0], words[0] = FINAL, END
    predictions = Predictions(background, words, {}, {})
    start = Expansion(lattice, unexpanded(lattice), labels, predictions, assembly, beam or Beam())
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


def _guide(beam: Beam, labels: np.ndarray, background: np.ndarray | None) -> Guide:
    added, scale = beam.word_penalty * (labels > 0), float(beam.lm_scale)
    width = float(beam.width * (scale or 1))
    if background is None:
        return Guide(added.astype(np.float64), scale, width)
    return Guide(added + scale * background, 0.0, width)
