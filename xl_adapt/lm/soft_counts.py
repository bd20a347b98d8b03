"""A trigram from expected counts, which are fractions and cover only some of each history."""

import numpy as np

from xl_adapt.lm.backoff import NEVER, BackoffLm
from xl_adapt.lm.building import Level, from_levels, unigram_level
from xl_adapt.text.vocabulary import Vocabulary

WORD_BITS = 21  # an n-gram is one number, its last word in the lowest bits
_MASK = (1 << WORD_BITS) - 1
_TRUST = 0.9


def from_soft_counts(
    vocabulary: Vocabulary,
    unigrams: np.ndarray,
    ngrams: np.ndarray,
    counts: np.ndarray,
    least: float,
) -> BackoffLm:
    """What a history's count leaves over after its n-grams goes to the shorter history.

    Args:
        unigrams: By word id. Words without a count have no probability.
        ngrams: Bigrams and trigrams, packed, in any order and with repeats.
        least: Smaller counts are dropped.
    """
    keys, places = np.unique(ngrams, return_inverse=True)
    counts = np.bincount(places, counts, len(keys))
    keys, counts = keys[counts >= least], counts[counts >= least]
    is_trigram = keys >> 2 * WORD_BITS > 0
    trigrams, trigram_counts = keys[is_trigram], counts[is_trigram]
    # A bigram is at least as frequent as the trigrams that begin or end with it.
    parts = (keys[~is_trigram], trigrams >> WORD_BITS, trigrams & (1 << 2 * WORD_BITS) - 1)
    bigrams, places = np.unique(np.concatenate(parts), return_inverse=True)
    own, histories, suffixes = np.split(places, np.cumsum([len(part) for part in parts[:2]]))
    sums = zip(
        (own, histories, suffixes), (counts[~is_trigram], *[trigram_counts] * 2), strict=True
    )
    bigram_counts = np.max([np.bincount(n, c, len(bigrams)) for n, c in sums], axis=0)

    unigram_probs = unigrams / max(unigrams.sum(), 1e-30)
    firsts, seconds = bigrams >> WORD_BITS, bigrams & _MASK
    bigram_probs, left = _interpolated(firsts, bigram_counts, unigrams, unigram_probs[seconds])
    trigram_probs, more = _interpolated(
        histories, trigram_counts, bigram_counts, bigram_probs[suffixes]
    )
    said = np.flatnonzero(unigram_probs)
    log_probs = np.full(len(vocabulary), NEVER)
    log_probs[said] = np.log(unigram_probs[said])
    levels = [
        unigram_level(log_probs, left),
        Level(firsts, seconds, np.log(bigram_probs), more),
        Level(
            histories + len(vocabulary),
            trigrams & _MASK,
            np.log(trigram_probs),
            np.zeros(len(trigrams)),
        ),
    ]
    return from_levels(vocabulary, levels)


def _interpolated(
    histories: np.ndarray, counts: np.ndarray, totals: np.ndarray, shorter: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The n-grams' probabilities, and each history's log back-off weight."""
    listed = np.bincount(histories, counts, len(totals))
    shares = _TRUST * counts / np.maximum(totals, listed)[histories]
    left = 1 - np.bincount(histories, shares, len(totals))
    return shares + left[histories] * shorter, np.log(left)
