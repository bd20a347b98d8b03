"""What a story's documents and its other utterances say of each word."""

from collections.abc import Sequence

import numpy as np

from xl_adapt.lm.backoff import BackoffLm
from xl_adapt.methods.base import Resources, Story
from xl_adapt.methods.mixture import fit_weights
from xl_adapt.methods.retrieved import Retrieved
from xl_adapt.retrieval.cross_lingual import TranslatedCollection
from xl_adapt.search.adaptation import Predictions
from xl_adapt.text.vocabulary import END, FIRST_WORD

_CANDIDATES = 30
_BOOST = 1.5
_SHARPNESS = 0.1  # words are not independent, so their log odds overstate a document's lead


class StoryEvidence:
    """Shared by a story's utterances.

    Attributes:
        usual: How probable each word is in a story about nothing in particular.
        unigrams: Translations of the best side document, of the few best, and of a hundred.
        trust: How far each of those is believed.
        models: N-grams of the whole side collection, of the story's side documents, and of its
            target documents; each may be missing.
    """

    def __init__(self, resources: Resources, story: Story) -> None:
        translation = resources.translation
        assert translation is not None
        self.lm = resources.lm
        self.usual = resources.usual_unigram
        self.unigrams: list[np.ndarray | None] = [None] * 3
        self.models: list[BackoffLm | None] = [translation.collection_lm, None, None]
        heard = [words for words in story.hypotheses if len(words)]
        self.trust = np.ones(3)
        if heard and not story.is_live and (collection := resources.any_collection):
            self._read_side_documents(resources, collection, heard)
        if heard and not story.is_live and resources.target_documents:
            found = Retrieved(resources, story).candidate({"documents": 0})
            self.models[2] = found.model if found and isinstance(found.model, BackoffLm) else None
        self.present = [model for model in self.models if model]
        self.weights = self._mixture_weights(heard)
        self.counts = np.bincount(np.concatenate(story.hypotheses), minlength=len(self.usual))
        self.letters = resources.letter_counts

    def _read_side_documents(
        self, resources: Resources, collection: TranslatedCollection, heard: Sequence[np.ndarray]
    ) -> None:
        documents, similarities = collection.retrieve(heard)
        if not len(documents):
            return
        index, related = collection.index, documents[:100]
        self.unigrams[2] = collection.unigram(
            index.frequencies(related, similarities[:100] ** 2, True)
        )
        documents, evidence = collection.by_likelihood(documents[:_CANDIDATES], heard, self.usual)
        # Only a document that explains the first pass better than none has much to say.
        weights = np.exp(_SHARPNESS * (evidence - max(evidence[0], 0)))
        self.unigrams[0] = collection.unigram(index.frequencies(documents[:1], np.ones(1), True))
        self.unigrams[1] = collection.unigram(index.frequencies(documents, weights, True))
        self.trust = np.array([weights[0], min(weights.sum(), 1), 1])
        tokens, owners = index.text(documents[:10])
        self.models[1] = resources.document_translator.lm(
            tokens, (weights / weights[0])[owners], 0.005
        )

    def _mixture_weights(self, heard: Sequence[np.ndarray]) -> np.ndarray:
        """By EM on the first pass, which favours the background; so the others are boosted."""
        members = (self.lm, *self.present)
        weights = np.full(len(members), 1 / len(members))
        if heard:
            columns = np.column_stack([np.exp(member.log_probs(heard)) for member in members])
            weights = 0.95 * fit_weights(columns)[0] + 0.05 * weights
        weights[1:] *= _BOOST
        return weights / weights.sum()


class StoryFeatures:
    """For one utterance, whose own first pass is left out of the cache."""

    def __init__(self, evidence: StoryEvidence, own: np.ndarray) -> None:
        self.evidence, self.models = evidence, evidence.present
        self._own = own

    def of_words(self, predictions: Predictions) -> np.ndarray:
        story = self.evidence
        background = predictions.probabilities(story.lm) + 1e-30
        probs = {model: predictions.probabilities(model) for model in self.models}
        mixed = story.weights @ np.array([background, *probs.values()])
        in_context = [np.log(mixed / background)]
        in_context += [np.log1p(probs[m] / mixed) if m else 0 * mixed for m in story.models]

        words, places = predictions.distinct_words
        usual, is_word = story.usual[words], words >= FIRST_WORD
        alone = [
            0 * usual
            if unigram is None
            else story.trust[n] * np.log1p(unigram[words] / usual) * is_word
            for n, unigram in enumerate(story.unigrams)
        ]
        own = np.bincount(self._own, minlength=len(story.counts))[words]
        others = (story.counts[words] - own) * is_word
        total = story.counts.sum() - len(self._own) + 100
        alone += [np.log1p(0.1 * others / total / usual), others > 0]
        alone += [story.letters[words] / 4, words != END]
        return np.vstack([in_context, np.array(alone)[:, places]], dtype=np.float32)

    def of_sentences(self, words: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return np.zeros((len(starts) - 1, 0))
