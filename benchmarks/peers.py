"""Rescoring with a static G, as k2 and OpenFst do it. Words are the LM's own ids."""

from pathlib import Path
from typing import Any

import k2
import kaldifst
import kaldilm
import numpy as np
import torch

from xl_adapt.lattice.graph import FINAL, Lattice, pack_arcs
from xl_adapt.text.vocabulary import Vocabulary


def grammar_text(arpa: Path, vocabulary: Vocabulary) -> str:
    """OpenFst text, with the id after the last word's on the back-off arcs."""
    table = arpa.with_suffix(".words")
    table.write_text("".join(f"{w} {n}\n" for n, w in enumerate([*vocabulary.words, "#0"])))
    text = kaldilm.arpa2fst(str(arpa), disambig_symbol="#0", read_symbol_table=str(table))
    return str(text)


def _arcs(lattice: Lattice, vocabulary: Vocabulary, lm_scale: float) -> np.ndarray:
    arcs = lattice.arcs.copy()
    arcs[:, 2] = np.append(vocabulary.ids(lattice.words), FINAL)[lattice.labels]
    arcs.view(np.float32)[:, 3] = lattice.acoustic_scores / lm_scale
    return arcs


class K2Peer:
    def __init__(self, text: str, vocabulary: Vocabulary, lm_scale: float) -> None:
        self._vocabulary, self._lm_scale = vocabulary, lm_scale
        grammar = k2.Fsa.from_openfst(text, acceptor=False)
        del grammar.aux_labels
        self.grammar = k2.arc_sort(k2.add_epsilon_self_loops(k2.create_fsa_vec([grammar])))

    def prepare(self, lattice: Lattice) -> Any:
        """With a loop in each state for G to back off along."""
        arcs, states = (
            _arcs(lattice, self._vocabulary, self._lm_scale),
            np.arange(lattice.num_states - 1),
        )
        arcs = np.vstack(
            [arcs, pack_arcs(states, states, 0 * states + len(self._vocabulary), 0 * states)]
        )
        fsa = k2.Fsa(torch.from_numpy(arcs[np.argsort(arcs[:, 0], kind="stable")]))
        return k2.arc_sort(k2.create_fsa_vec([fsa]))

    def search(self, lattice: Any) -> list[int]:
        to_grammar = torch.zeros(1, dtype=torch.int32)
        both = k2.intersect_device(self.grammar, lattice, to_grammar, sorted_match_a=True)
        best = k2.shortest_path(k2.top_sort(k2.connect(both)), use_double_scores=True)
        return [label for label in best.labels.tolist() if 0 < label < len(self._vocabulary)]


class OpenFstPeer:
    def __init__(self, text: str, vocabulary: Vocabulary, lm_scale: float) -> None:
        self._vocabulary, self._lm_scale = vocabulary, lm_scale
        self._grammar = kaldifst.compile(text.replace(f"\t{len(vocabulary)}\t0", "\t0\t0"))
        kaldifst.arcsort(self._grammar, sort_type="ilabel")

    def prepare(self, lattice: Lattice) -> Any:
        arcs = _arcs(lattice, self._vocabulary, self._lm_scale)
        rows = zip(arcs[:, :3].clip(0).tolist(), arcs.view(np.float32)[:, 3].tolist(), strict=True)
        lines = "".join(f"{a} {b} {word} {word} {-score}\n" for (a, b, word), score in rows)
        fst = kaldifst.compile(f"{lines}{lattice.num_states - 1}\n")
        kaldifst.arcsort(fst, sort_type="olabel")
        return fst

    def search(self, lattice: Any) -> list[int]:
        best = kaldifst.shortest_path(kaldifst.compose(lattice, self._grammar, connect=False))
        return list(kaldifst.get_linear_symbol_sequence(best)[2])
