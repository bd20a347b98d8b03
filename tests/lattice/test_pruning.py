from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xl_adapt import Lattice
from xl_adapt.lattice.pruning import pruned


@given(st.integers(0, 1000), st.integers(1, 14))
def test_the_arcs_of_the_best_paths_stay(seed, most):
    """Four slots of three words, against a list of all paths."""
    scores = np.append(np.random.default_rng(seed).normal(size=12), 0).astype(np.float32)
    sources, words = np.arange(13) // 3, ["", *"abcdefghijkl"]
    lattice = Lattice.from_arcs(sources, sources + 1, [*range(1, 13), -1], scores, words=words)
    paths = sorted(product(*np.arange(12).reshape(4, 3)), key=lambda p: -scores[list(p)].sum())
    expected = set(paths[0])
    for path in paths:
        if len(expected | set(path)) + 1 > most:
            break
        expected |= set(path)
    assert set(pruned(lattice, most).words[1:]) == {words[arc + 1] for arc in expected}
