"""Random LMs and lattices, and slow, plain ways to score them."""

import itertools
import math

import numpy as np

from xl_adapt import Lattice
from xl_adapt.lm.arpa import read_arpa

WORDS = list("abcde")


def arpa_text(ngrams):
    """From {words: (log10 probability, log10 back-off)}."""
    order = max(map(len, ngrams))
    groups = [[ngram for ngram in ngrams if len(ngram) == n] for n in range(1, order + 1)]
    lines = ["\\data\\", *(f"ngram {n}={len(group)}" for n, group in enumerate(groups, 1))]
    for n, group in enumerate(groups, 1):
        lines += ["", f"\\{n}-grams:"]
        for ngram in group:
            log_prob, backoff = ngrams[ngram]
            lines.append(f"{log_prob}\t{' '.join(ngram)}" + (f"\t{backoff}" if n < order else ""))
    return "\n".join([*lines, "", "\\end\\", ""])


def random_ngrams(rng, order, closed=False):
    """Unless ``closed``, an n-gram's history and suffix may be missing, as after pruning."""

    def numbers(n):
        backoff = round(rng.uniform(-1, 0.3), 4) if n < order and rng.random() < 0.8 else 0
        return round(rng.uniform(-3, -0.1), 4), backoff

    ngrams = {(word,): numbers(1) for word in ["<unk>", "<s>", "</s>", *WORDS]}
    for n in range(2, order + 1):
        for ngram in itertools.product(["<s>", *WORDS], *[WORDS] * (n - 2), [*WORDS, "</s>"]):
            allowed = not closed or (ngram[:-1] in ngrams and ngram[1:] in ngrams)
            if allowed and rng.random() < (0.6 if closed else 0.3):
                ngrams[ngram] = numbers(n)
    return ngrams


def lm_of(ngrams, folder):
    (folder / "lm.arpa").write_text(arpa_text(ngrams))
    return read_arpa(folder / "lm.arpa")


def backoff_log_prob(ngrams, history, word):
    """The ARPA format's definition, as a natural log."""
    *history, word = (w if (w,) in ngrams else "<unk>" for w in (*history, word))
    total = 0.0
    while (*history, word) not in ngrams:
        total += ngrams.get(tuple(history), (0, 0))[1]
        history = history[1:]
    return (total + ngrams[(*history, word)][0]) * math.log(10)


def random_lattice(rng, states=6, with_lm_scores=True):
    """With silences, dead ends, an unknown word and shuffled state numbers."""
    words = ["<eps>", *WORDS, "stranger"]
    pairs = [(s, s + 1) for s in range(states)]
    pairs += [tuple(sorted(rng.choice(states + 1, 2, replace=False))) for _ in range(2 * states)]
    arcs = [(s, d, rng.integers(len(words))) for s, d in pairs]
    arcs += [(1, states + 1, 1), (states, states + 2, -1), (states - 1, states + 2, -1)]
    sources, destinations, labels = np.array(arcs).T
    names = rng.permutation(states + 3)
    return Lattice.from_arcs(
        names[sources],
        names[destinations],
        labels,
        rng.normal(-3, 3, len(arcs)),
        lm_scores=rng.normal(-1, 1, len(arcs)) if with_lm_scores else None,
        words=words,
        start=names[0],
    )


def paths(lattice, state=0):
    """(words, score, LM score) of every complete path."""
    if state == lattice.num_states - 1:
        yield (), 0.0, 0.0
    for arc in np.flatnonzero(lattice.sources == state):
        word = tuple(lattice.spell(lattice.labels[arc : arc + 1]))
        own_lm = 0.0 if lattice.lm_scores is None else float(lattice.lm_scores[arc])
        for words, score, lm in paths(lattice, lattice.destinations[arc]):
            yield word + words, score + float(lattice.scores[arc]), lm + own_lm


def rounded_paths(lattice):
    return sorted((words, round(score, 3), round(lm, 3)) for words, score, lm in paths(lattice))
