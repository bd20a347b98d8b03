"""Times for lattices that count frames, and states that each have one time."""

from dataclasses import replace

import numpy as np

from xl_adapt.compiled import compiled
from xl_adapt.lattice.chains import spread, taken
from xl_adapt.lattice.graph import FINAL, Lattice

USUAL_FRAME = 0.01  # seconds


def with_frames(
    lattice: Lattice, frames: np.ndarray, begins: np.ndarray, duration: float | None
) -> Lattice:
    """Give the lattice times, if all paths to a state take the same number of frames.

    Args:
        frames: How many each arc takes.
        begins: Which arcs begin a word or a silence.
        duration: The utterance's. It gives away the frame shift, which files do not store.
    """
    elapsed = _elapsed(lattice.arcs, frames.astype(np.int64))
    if (
        elapsed[-1] == 0
        or (elapsed[lattice.sources] + frames != elapsed[lattice.destinations]).any()
    ):
        return lattice
    shift = duration / elapsed[-1] if duration else USUAL_FRAME
    if abs(round(shift, 2) - shift) < 0.1 * shift:
        shift = round(shift, 2)
    is_final = lattice.labels == FINAL
    starts = elapsed[np.where(is_final, lattice.destinations, lattice.sources)] * shift
    return replace(lattice, times=np.where(begins | is_final, starts, np.nan).astype(np.float32))


def with_timed_states(lattice: Lattice) -> tuple[Lattice, np.ndarray]:
    """Split states until all arcs that leave one begin together. Also returns each one's time."""
    assert lattice.times is not None
    starts = _filled(lattice.arcs, lattice.times)
    starts[lattice.sources == 0] = starts[lattice.sources == 0].min()
    instants, ranks = np.unique(starts, return_inverse=True)
    keys, sources = np.unique(
        lattice.sources * np.int64(len(instants)) + ranks, return_inverse=True
    )
    keys = np.append(keys, (lattice.num_states - 1) * len(instants) + len(instants) - 1)
    first_copy = np.searchsorted(keys // len(instants), np.arange(lattice.num_states + 1))
    order = np.argsort(sources, kind="stable")
    rows, places = spread(np.diff(first_copy)[lattice.destinations[order]])
    origins = order[rows]
    arcs = lattice.arcs[origins]
    arcs[:, 0], arcs[:, 1] = sources[origins], first_copy[arcs[:, 1]] + places
    lm_scores = None if lattice.lm_scores is None else taken(lattice.lm_scores, origins)
    split = replace(lattice, arcs=arcs, lm_scores=lm_scores, times=starts[origins])
    return split, instants[keys % len(instants)]


@compiled
def _elapsed(arcs: np.ndarray, frames: np.ndarray) -> np.ndarray:
    elapsed = np.zeros(arcs[-1, 1] + 1, np.int64)
    for arc in range(len(arcs)):
        elapsed[arcs[arc, 1]] = elapsed[arcs[arc, 0]] + frames[arc]
    return elapsed


@compiled
def _filled(arcs: np.ndarray, times: np.ndarray) -> np.ndarray:
    """An arc without a time takes the earliest that follows it."""
    filled = times.copy()
    earliest = np.full(arcs[-1, 1] + 1, np.nanmax(times), np.float32)
    for arc in range(len(arcs) - 1, -1, -1):
        if np.isnan(filled[arc]):
            filled[arc] = earliest[arcs[arc, 1]]
        earliest[arcs[arc, 0]] = min(earliest[arcs[arc, 0]], filled[arc])
    return filled
