"""Probability inflation (Pelemans et al. 2015, sections 3 and 4.1)."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from scipy import sparse

from xl_adapt.compiled import compiled
from xl_adapt.methods.base import Method, Resources, Story
from xl_adapt.methods.knobs import Knob, Number, Settings
from xl_adapt.retrieval.index import MAX_RANKED
from xl_adapt.search.adaptation import Adaptation
from xl_adapt.text.tokens import fold_case, is_alphabetic, printed_words

_KNOBS: Mapping[str, Knob] = {
    "alpha": Number(9.0, step=2, low=0, high=1e9, geometric=True, in_joins=True),
    "beta": Number(0.005, step=2, low=1e-9, high=0.99, geometric=True),
    "min_probability": Number(0.01, step=2, low=0.001, high=1, geometric=True),
    "min_length": Number(4, step=1, low=1, high=20),
}


class Evidence:
    """Side words, and the target words that they speak for."""

    def __init__(
        self,
        words: Sequence[str],
        capitalized: Sequence[bool],
        side_given_target: sparse.csr_matrix,
    ) -> None:
        # Short words translate unreliably. Names are exempt, and so are numerals and
        # scripts in which a sign or two is a full word.
        lengths = [
            np.inf if (is_name and len(word) >= 2) or not is_alphabetic(word) else len(word)
            for word, is_name in zip(words, capitalized, strict=True)
        ]
        links = side_given_target.tocoo()
        order = np.lexsort((-links.data, links.col))
        self._targets, self._probs = links.col[order], links.data[order].astype(np.float64)
        self._lengths = np.array(lengths, np.float64)[links.row[order]]

    def strongest(self, min_length: float, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """Target words, and for each the highest P(side word | target word)."""
        return _strongest(
            self._targets, self._probs, self._lengths, float(min_length), float(floor)
        )

    def inflate(self, settings: Settings) -> Adaptation:
        """Equations 7 and 8, from each target word's most probable side word."""
        targets, probs = self.strongest(settings["min_length"], settings["min_probability"])
        factors = settings["alpha"] * settings["beta"] ** (1 - probs)
        return Adaptation(bonus_words=targets, bonuses=np.log1p(factors))


@compiled
def _strongest(
    targets: np.ndarray, probs: np.ndarray, lengths: np.ndarray, min_length: float, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each target's first usable link; they come sorted by target, the most probable first."""
    kept, count = np.empty(len(targets), np.int64), 0
    for link in range(len(targets)):
        is_new = count == 0 or targets[kept[count - 1]] != targets[link]
        if is_new and lengths[link] >= min_length and probs[link] >= floor:
            kept[count] = link
            count += 1
    return targets[kept[:count]], probs[kept[:count]]


class Inflation(Method):
    """Raises the words that translate the utterance's source text."""

    name = "inflation"
    needs: ClassVar[tuple[str, ...]] = ("lexicon",)
    knobs = _KNOBS
    stand_in = "story-inflation"
    is_normalized = False

    def __init__(self, resources: Resources, story: Story) -> None:
        super().__init__(resources, story)
        self.evidence = [self._read(text or "") for text in story.source_texts]

    def _read(self, text: str) -> Evidence:
        lexicon = self.resources.lexicon
        assert lexicon is not None
        printed = printed_words(text, lexicon.side_ids)
        words = [fold_case(word) for word in printed]
        capitalized = [word[0].isupper() for word in printed]
        return Evidence(words, capitalized, lexicon.translations(words).side_given_target)

    def adapt(self, settings: Settings) -> list[Adaptation]:
        return [evidence.inflate(settings) for evidence in self.evidence]


class StoryInflation(Method):
    """Raises the words that translate the story's retrieved documents.

    A document is much weaker evidence than a source text, so this has its own weights.
    """

    name = "story-inflation"
    needs = ("lexicon", "side_documents")
    knobs: ClassVar[Mapping[str, Knob]] = {
        **_KNOBS,
        "documents": Number(1, step=2, low=1, high=MAX_RANKED, geometric=True),
    }
    is_normalized = False

    def __init__(self, resources: Resources, story: Story) -> None:
        super().__init__(resources, story)
        self._ranking = resources.collection.retrieve(story.hypotheses)
        self._by_count: dict[int, Evidence] = {}

    def adapt(self, settings: Settings) -> list[Adaptation]:
        count, collection = settings["documents"], self.resources.collection
        if count not in self._by_count:
            index = collection.index
            terms = np.flatnonzero(index.pooled_counts(self._ranking.documents[:count]))
            self._by_count[count] = Evidence(
                [index.terms[term] for term in terms],
                index.capitalized[terms].tolist(),
                collection.translations.side_given_target[terms],
            )
        return self.throughout(self._by_count[count].inflate(settings))
