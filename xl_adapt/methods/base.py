"""What a method is given, and what it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from xl_adapt.lexicon.table import Lexicon
from xl_adapt.lm.backoff import BackoffLm
from xl_adapt.lm.kenlm_binary import KenLm
from xl_adapt.methods.knobs import Knob, Settings
from xl_adapt.retrieval.cross_lingual import TranslatedCollection
from xl_adapt.retrieval.index import DocumentIndex
from xl_adapt.search.adaptation import Adaptation


@dataclass(frozen=True, eq=False)
class Story:
    """All that a method may know of a story. References are not part of it.

    Attributes:
        hypotheses: The first pass's word ids, for each utterance.
        source_texts: For each utterance; all None for a method that may not read them.
    """

    hypotheses: Sequence[np.ndarray]
    source_texts: Sequence[str | None]


@dataclass(frozen=True, eq=False)
class Resources:
    """What training made, for all stories."""

    lm: BackoffLm | KenLm
    lexicon: Lexicon | None = None
    side_documents: DocumentIndex | None = None
    min_similarity: float = 0.0

    @cached_property
    def collection(self) -> TranslatedCollection:
        assert self.side_documents is not None and self.lexicon is not None
        return TranslatedCollection(self.side_documents, self.lexicon, self.min_similarity)


class Method:
    """One story's adaptation. The instance keeps what is costly, since tuning asks often.

    This base class is the baseline, which adapts nothing.
    """

    name: ClassVar[str] = "baseline"
    knobs: ClassVar[Mapping[str, Knob]] = {}
    # Fields of Resources.
    needs: ClassVar[tuple[str, ...]] = ()
    # Set by a method that reads source texts: the story method for utterances without one.
    stand_in: ClassVar[str | None] = None
    # Whether the scores are probabilities, so that perplexity means something.
    is_normalized: ClassVar[bool] = True

    def __init__(self, resources: Resources, story: Story) -> None:
        self.resources = resources
        self.story = story

    def adapt(self, settings: Settings) -> list[Adaptation]:
        """An adaptation for each utterance."""
        return self.throughout(Adaptation())

    def throughout(self, adaptation: Adaptation) -> list[Adaptation]:
        return [adaptation] * len(self.story.hypotheses)

    @classmethod
    def estimate(cls, stories: Sequence[Any], settings: Settings) -> Settings:
        """The settings that follow from the others, given this method's dev instances."""
        return {}
