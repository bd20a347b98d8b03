import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.models import paths, random_lattice, rounded_paths
from tests.support.outside import import_k2
from xl_adapt import InputError, from_k2, to_k2


@given(st.integers(0, 10**6), st.booleans())
def test_k2_sums_the_same_paths_and_gives_them_back(seed, with_lm_scores):
    k2 = import_k2()
    lattice = random_lattice(np.random.default_rng(seed), with_lm_scores=with_lm_scores)
    table = k2.SymbolTable()
    for word in sorted(lattice.words[1:]):
        table.add(word)
    fsa = to_k2(lattice, table)
    total = k2.create_fsa_vec([fsa]).get_tot_scores(use_double_scores=True, log_semiring=True)
    assert total.item() == pytest.approx(np.logaddexp.reduce([s for _, s, _ in paths(lattice)]))
    again = from_k2(fsa, table)
    assert rounded_paths(again) == rounded_paths(lattice)
    assert (again.lm_scores is not None) == with_lm_scores


def test_ragged_words_are_spelled_out():
    k2 = import_k2()
    fsa = k2.Fsa.from_str("0 1 7 -1\n0 1 8 -2\n1 2 -1 -4\n2")
    fsa.aux_labels = k2.RaggedTensor([[1, 2], [], [3, -1]])
    fsa.lm_scores = fsa.scores / 2
    lattice = from_k2(fsa, ["<eps>", "a", "b", "c"])
    assert rounded_paths(lattice) == [(("a", "b", "c"), -5, -2.5), (("c",), -6, -3)]
    with pytest.raises(InputError, match="id 2 is beyond the word table"):
        from_k2(fsa, ["<eps>", "a"])
