"""The translation lexicon, in both directions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xl_adapt.lexicon.stemming import stems
from xl_adapt.storage import damaged, load_json, load_matrix, save_json, save_matrix
from xl_adapt.text.vocabulary import FIRST_WORD, Vocabulary, load_words


class Translations(NamedTuple):
    """Both directions, each with a row for a side word and a column for a target word."""

    target_given_side: sparse.csr_matrix
    side_given_target: sparse.csr_matrix


@dataclass(frozen=True, eq=False)
class Lexicon:
    """Translation probabilities between lower-case side words and the LM's vocabulary."""

    side_words: Sequence[str]
    vocabulary: Vocabulary
    table: Translations
    side_stemmer: str | None = None

    @cached_property
    def side_ids(self) -> dict[str, int]:
        return dict(zip(self.side_words, range(len(self.side_words)), strict=True))

    def translations(self, words: Sequence[str]) -> Translations:
        """A row for each of ``words``.

        A word without an entry passes through if the target language spells one alike, as
        names do; or else takes the entry of a word with its stem; or else has an empty row.
        """
        rows = np.fromiter((self.side_ids.get(word, -1) for word in words), np.int64, len(words))
        absent = np.flatnonzero(rows < 0)
        namesakes = np.array([self.vocabulary.namesake(words[i]) for i in absent], np.int64)
        passes = namesakes >= FIRST_WORD
        if self.side_stemmer and not passes.all():
            related = stems([words[i] for i in absent[~passes]], self.side_stemmer)
            rows[absent[~passes]] = [self._ids_by_stem.get(stem, -1) for stem in related]
        present = np.flatnonzero(rows >= 0)
        chosen = ones_at(present, rows[present], (len(words), len(self.side_words)))
        passed = ones_at(absent[passes], namesakes[passes], (len(words), len(self.vocabulary)))
        return Translations(*(chosen @ matrix + passed for matrix in self.table))

    @cached_property
    def _ids_by_stem(self) -> dict[str, int]:
        shortest_last = sorted(self.side_words, key=len, reverse=True)
        ids = map(self.side_ids.__getitem__, shortest_last)
        return dict(zip(stems(shortest_last, self.side_stemmer), ids, strict=True))

    def save(self, folder: Path) -> None:
        save_json(folder / "side_words.json", list(self.side_words))
        save_json(folder / "settings.json", {"side_stemmer": self.side_stemmer})
        for name, matrix in self.table._asdict().items():
            save_matrix(folder / name, matrix)

    @classmethod
    def load(cls, folder: Path, vocabulary: Vocabulary) -> "Lexicon":
        side_words = load_words(folder / "side_words.json")
        table = Translations(*(load_matrix(folder / name) for name in Translations._fields))
        if {matrix.shape for matrix in table} != {(len(side_words), len(vocabulary))}:
            raise damaged(folder, "its files come from different models")
        stemmer = load_json(folder / "settings.json")["side_stemmer"]
        return cls(side_words, vocabulary, table, stemmer)


def from_matrices(
    side_words: Sequence[str], vocabulary: Vocabulary, table: Translations
) -> Lexicon:
    """A lexicon without special target words, or side words that then have no translation."""
    real_words = sparse.diags((np.arange(len(vocabulary)) >= FIRST_WORD).astype(np.float32))
    matrices = [sparse.csr_matrix(matrix @ real_words, dtype=np.float32) for matrix in table]
    kept = np.flatnonzero(sum(matrix.getnnz(axis=1) for matrix in matrices))
    words = [side_words[row] for row in kept]
    return Lexicon(words, vocabulary, Translations(*(matrix[kept] for matrix in matrices)))


def merge(lexicons: Sequence[Lexicon], side_stemmer: str | None = None) -> Lexicon:
    """Each word's translations, averaged over the lexicons that know the word."""
    words = list(dict.fromkeys(chain.from_iterable(lexicon.side_words for lexicon in lexicons)))
    ids = {word: row for row, word in enumerate(words)}
    placed = []
    for lexicon in lexicons:
        rows = [ids[word] for word in lexicon.side_words]
        placement = ones_at(rows, range(len(rows)), (len(words), len(rows)))
        placed.append([placement @ matrix for matrix in lexicon.table])
    averages = []
    for axis, matrices in zip((1, 0), zip(*placed, strict=True), strict=True):
        knowing = sum((matrix.getnnz(axis=axis) > 0).astype(int) for matrix in matrices)
        averages.append(_divided(sum(matrices), knowing, axis))
    return Lexicon(words, lexicons[0].vocabulary, Translations(*averages), side_stemmer)


def normalized(matrix: sparse.csr_matrix, axis: int) -> sparse.csr_matrix:
    """With sums of 1 along ``axis``: 1 gives P(target | side), and 0 P(side | target)."""
    return _divided(matrix, np.asarray(matrix.sum(axis=axis)).ravel(), axis)


def _divided(matrix: sparse.csr_matrix, divisors: np.ndarray, axis: int) -> sparse.csr_matrix:
    scale = sparse.diags(1 / np.where(divisors > 0, divisors, 1))
    return sparse.csr_matrix(scale @ matrix if axis == 1 else matrix @ scale, dtype=np.float32)


def ones_at(
    rows: Iterable[int], columns: Iterable[int], shape: tuple[int, int]
) -> sparse.csr_matrix:
    places = tuple(
        axis if isinstance(axis, np.ndarray) else np.fromiter(axis, np.int64)
        for axis in (rows, columns)
    )
    return sparse.csr_matrix((np.ones(len(places[0]), np.float32), places), shape=shape)
