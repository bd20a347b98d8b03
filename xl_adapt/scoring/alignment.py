"""Aligning a hypothesis with its reference, exactly as NIST's sclite does.

Other aligners, kaldialign's sclite mode among them, break ties differently, which moves the
counts and the segments of the matched-pairs test.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from xl_adapt import limits
from xl_adapt.compiled import compiled
from xl_adapt.errors import InputError
from xl_adapt.text.tokens import fold_case

CORRECT, SUBSTITUTION, DELETION, INSERTION = range(4)
_GAP_COST, _SUBSTITUTION_COST = 3, 4


def comparable_ids(*sequences: Iterable[str]) -> list[np.ndarray]:
    """Numbers that are equal where the tokens are, letter case aside."""
    ids: dict[str, int] = {}
    return [
        np.array([ids.setdefault(fold_case(token), len(ids)) for token in tokens], np.int32)
        for tokens in sequences
    ]


def align(reference: Sequence[str], hypothesis: Sequence[str]) -> np.ndarray:
    """The edits, in order, that turn the reference into the hypothesis."""
    if len(reference) * len(hypothesis) > limits.ALIGNMENT_CELLS:
        raise InputError(
            f"the utterance that begins {' '.join(reference[:8])!r} is too long to align "
            f"({len(reference):,} words or characters); cut it into segments"
        )
    return align_ids(*comparable_ids(reference, hypothesis))


@compiled
def align_ids(reference: np.ndarray, hypothesis: np.ndarray) -> np.ndarray:
    moves = np.empty((len(reference) + 1, len(hypothesis) + 1), np.int8)
    moves[0, :] = INSERTION
    costs = np.arange(len(hypothesis) + 1) * _GAP_COST
    for row in range(1, len(reference) + 1):
        diagonal = costs[0]
        costs[0] += _GAP_COST
        moves[row, 0] = DELETION
        for column in range(1, len(hypothesis) + 1):
            differs = reference[row - 1] != hypothesis[column - 1]
            paired = diagonal + _SUBSTITUTION_COST * differs
            deleted, inserted = costs[column] + _GAP_COST, costs[column - 1] + _GAP_COST
            diagonal = costs[column]
            if paired <= deleted and paired <= inserted:
                costs[column], moves[row, column] = paired, SUBSTITUTION if differs else CORRECT
            elif deleted < inserted:
                costs[column], moves[row, column] = deleted, DELETION
            else:
                costs[column], moves[row, column] = inserted, INSERTION
    row, column = len(reference), len(hypothesis)
    edits, first = np.empty(row + column, np.int8), row + column
    while row or column:
        first -= 1
        edits[first] = moves[row, column]
        row -= edits[first] != INSERTION
        column -= edits[first] != DELETION
    return edits[first:]
