"""The side-language documents, as bags of words searched by TF-IDF cosine."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xl_adapt.progress import progress
from xl_adapt.retrieval.weighting import damped, idf, unit_vectors
from xl_adapt.storage import damaged, load_array, load_matrix, save_arrays, save_json, save_matrix
from xl_adapt.text.corpora import Document
from xl_adapt.text.tokens import fold_case, printed_words
from xl_adapt.text.vocabulary import load_words

MAX_RANKED = 1000


class Ranking(NamedTuple):
    """Documents, most similar first."""

    documents: np.ndarray
    similarities: np.ndarray


@dataclass(frozen=True, eq=False)
class DocumentIndex:
    ids: Sequence[str]
    terms: Sequence[str]
    counts: sparse.csr_matrix  # documents x terms
    postings: sparse.csr_matrix  # terms x documents: TF-IDF, each document of length 1
    capitalized: np.ndarray  # for each term: whether it mostly begins with a capital

    @classmethod
    def from_documents(
        cls, documents: Iterable[Document], known_words: Container[str] = ()
    ) -> "DocumentIndex":
        spellings: dict[str, int] = defaultdict(lambda: len(spellings))
        ids, starts, columns, values = [], [0], array("i"), array("f")
        for document in progress(documents, "Indexing", "documents"):
            bag = Counter(printed_words(document.text, known_words))
            ids.append(document.id)
            columns.extend(map(spellings.__getitem__, bag))
            values.extend(bag.values())
            starts.append(len(columns))
        terms: dict[str, int] = {}
        folded = np.array([terms.setdefault(fold_case(s), len(terms)) for s in spellings], np.int32)
        votes = np.bincount(columns, values) * [1 if s[0].isupper() else -1 for s in spellings]
        counts = sparse.csr_matrix((values, folded[columns], starts), (len(ids), len(terms)))
        counts.sum_duplicates()

        postings = sparse.csr_matrix(unit_vectors(counts).T, dtype=np.float32)
        return cls(ids, list(terms), counts, postings, np.bincount(folded, votes) > 0)

    def search(self, query: np.ndarray, min_similarity: float = 0.0) -> Ranking:
        """Rank the documents for expected counts of terms."""
        terms = np.flatnonzero(query)
        postings = self.postings[terms]
        weights = damped(query[terms]) * idf(np.diff(postings.indptr), len(self.ids))
        similarities = postings.T @ (weights / (np.linalg.norm(weights) or 1))
        matching = np.flatnonzero(similarities > min_similarity)
        best = matching[np.argsort(-similarities[matching], kind="stable")[:MAX_RANKED]]
        return Ranking(best, similarities[best])

    def pooled_counts(self, documents: np.ndarray | slice) -> np.ndarray:
        """How often each term occurs in the documents together."""
        rows = self.counts[documents]
        return np.bincount(rows.indices, rows.data, len(self.terms))

    def frequencies(
        self, documents: np.ndarray, weights: np.ndarray, is_damped: bool
    ) -> np.ndarray:
        """The weighted sum of the documents' relative term frequencies."""
        rows = self.counts[documents]
        if is_damped:
            rows.data = damped(rows.data)
        return rows.T @ (weights / np.asarray(rows.sum(axis=1)).ravel())

    def save(self, folder: Path) -> None:
        save_json(folder / "ids.json", list(self.ids))
        save_json(folder / "terms.json", list(self.terms))
        save_matrix(folder / "counts", self.counts)
        save_matrix(folder / "postings", self.postings)
        save_arrays(folder, {"capitalized": self.capitalized})

    @classmethod
    def load(cls, folder: Path) -> "DocumentIndex":
        ids, terms = load_words(folder / "ids.json"), load_words(folder / "terms.json")
        counts, postings = load_matrix(folder / "counts"), load_matrix(folder / "postings")
        if not counts.shape == postings.shape[::-1] == (len(ids), len(terms)):
            raise damaged(folder, "its files come from different models")
        return cls(ids, terms, counts, postings, load_array(folder, "capitalized"))
