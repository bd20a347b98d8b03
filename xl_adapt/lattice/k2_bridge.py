"""Lattices to and from ``k2.Fsa``. k2 is imported only when one of these is called."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from xl_adapt.errors import InputError, first_line
from xl_adapt.lattice.graph import FINAL, Lattice


@cache
def k2_problem() -> str | None:
    """Why k2 cannot be used, or None if it can."""
    try:
        import k2

        k2.Fsa.from_str("0 1 -1 0\n1")
    except Exception as error:  # a k2 built for another torch fails in many ways
        return first_line(error)
    return None


def to_k2(lattice: Lattice, word_ids: Mapping[str, int] | None = None) -> Any:
    """The lattice as a ``k2.Fsa`` on the CPU, with words as ``labels`` and ``aux_labels``.

    Args:
        lattice: Its ``lm_scores``, if it has any, become the attribute of that name.
        word_ids: The ids to use, such as a ``k2.SymbolTable`` read from ``words.txt``.
            By default the labels index ``lattice.words``.
    """
    import k2
    import torch

    arcs = lattice.arcs.copy()
    if word_ids is not None:
        if missing := [word for word in lattice.words[1:] if word not in word_ids]:
            raise InputError(f"the word table lacks {missing[0]!r}; give the lattice's own table")
        ids = np.array([0, *(word_ids[word] for word in lattice.words[1:]), FINAL])
        arcs[:, 2] = ids[lattice.labels]
    fsa = k2.Fsa(torch.from_numpy(arcs), aux_labels=torch.from_numpy(arcs[:, 2].copy()))
    if lattice.lm_scores is not None:
        fsa.lm_scores = torch.from_numpy(lattice.lm_scores.copy())
    return fsa


def from_k2(fsa: Any, words: Sequence[str] | Mapping[int, str]) -> Lattice:
    """One ``k2.Fsa`` (two axes, on any device) as a lattice.

    Args:
        fsa: Words are its ``aux_labels``, plain or ragged, or else its ``labels``.
        words: The spelling of each word id: a list, a dict or a ``k2.SymbolTable``.
    """
    if len(fsa.shape) != 2:
        raise InputError("this is a batch of lattices; convert each one, fsa[i]")
    sources, destinations, tokens = fsa.arcs.values()[:, :3].cpu().numpy().T
    scores = fsa.scores.detach().cpu().numpy()
    aux_labels = getattr(fsa, "aux_labels", fsa.labels)
    if hasattr(aux_labels, "num_axes"):
        ids = aux_labels.values.cpu().numpy()
        owners = aux_labels.shape.row_ids(1).cpu().numpy()
    else:
        ids, owners = aux_labels.cpu().numpy(), np.arange(len(tokens))
    used, word_labels = np.unique(ids[ids > 0], return_inverse=True)
    owners = owners[ids > 0]
    try:
        spellings = ["<eps>", *(words[word_id] for word_id in used.tolist())]
    except (IndexError, KeyError, ValueError):
        raise InputError("the lattice has ids beyond the word table; give its own table") from None

    # Each arc becomes a chain with one link for each of its words, and one for ending the path.
    word_counts = np.bincount(owners, minlength=len(tokens))
    lengths = np.maximum(word_counts + (tokens == FINAL), 1)
    last = np.cumsum(lengths) - 1
    first = last - lengths + 1
    tails = destinations.max(initial=0) + 1 + np.arange(lengths.sum())
    heads = tails + 1
    tails[first], heads[last] = sources, destinations
    labels = np.zeros(len(tails), np.int32)
    places = np.arange(len(owners)) - (np.cumsum(word_counts) - word_counts)[owners]
    labels[first[owners] + places] = word_labels + 1
    labels[last[tokens == FINAL]] = FINAL

    def on_first_link(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(len(tails), np.float32)
        spread[first] = values
        return spread

    lm_scores = getattr(fsa, "lm_scores", None)
    return Lattice.from_arcs(
        tails,
        heads,
        labels,
        on_first_link(scores),
        lm_scores=None if lm_scores is None else on_first_link(lm_scores.detach().cpu().numpy()),
        words=spellings,
    )


def k2_best_labels(lattice: Lattice) -> np.ndarray:
    """The labels of the path that ``k2.shortest_path`` finds."""
    import k2

    batch = k2.create_fsa_vec([to_k2(lattice)])
    return k2.shortest_path(batch, use_double_scores=True).aux_labels.numpy()
