"""How often a back-off model says each word, in the long run.

Its own unigrams do not tell: after Kneser-Ney smoothing they count contexts, not occurrences.
"""

import numpy as np

from xl_adapt.compiled import compiled
from xl_adapt.lm.backoff import ROOT, BackoffLm, Trie, step
from xl_adapt.text.vocabulary import END, EPSILON, START


def marginals(lm: BackoffLm, steps: int = 12) -> np.ndarray:
    """By word id, from the automaton's stationary distribution. A few steps come close to it."""
    mass = np.zeros(len(lm.trie.word))
    mass[ROOT] = 1
    for _ in range(steps):
        said = np.zeros(len(lm.vocabulary))
        mass = _advance(lm.trie, lm.start_state, mass / mass.sum(), said)
    return said.clip(1e-30) / said.sum()


@compiled
def _advance(trie: Trie, start: int, mass: np.ndarray, said: np.ndarray) -> np.ndarray:
    """Let every state say a word. Returns where the mass goes; ``mass`` is used up."""
    following = np.zeros(len(mass))
    for state in range(len(mass) - 1, -1, -1):
        if mass[state] <= 0:
            continue
        # Back off with all words, and take back those that are listed here.
        backed_off = 0.0 if state == ROOT else mass[state] * np.exp(np.float64(trie.backoff[state]))
        for node in range(trie.first_child[state], trie.first_child[state + 1]):
            word = trie.word[node]
            if word in (START, EPSILON):
                continue
            share = mass[state] * np.exp(np.float64(trie.log_prob[node]))
            said[word] += share
            following[start if word == END else trie.state[node]] += share
            if state != ROOT:
                log_prob, after = step(trie, trie.suffix[state], word)
                said[word] -= backed_off * np.exp(log_prob)
                following[start if word == END else after] -= backed_off * np.exp(log_prob)
        mass[trie.suffix[state]] += backed_off
    return following
