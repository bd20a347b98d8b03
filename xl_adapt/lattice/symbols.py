"""Symbol tables: ``words.txt``, ``tokens.txt`` and SentencePiece models."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from xl_adapt.errors import InputError
from xl_adapt.lattice.graph import Lattice, are_subwords
from xl_adapt.text.files import file_stamp, read_lines, read_raw

TABLE_NAMES = ("words.txt", "tokens.txt")
DISAMBIGUATION = re.compile(r"#\d+")
_LINE = re.compile(r"[ \t]*([^ \t]*)[ \t]+([0-9]{1,9})[ \t]*")


class SymbolTable(dict[int, str]):
    """The spelling of each id."""

    name = "the word table"

    @cached_property
    def subwords(self) -> bool:
        return self.get(0) in ("<blk>", "<blank>") or are_subwords(self.values())

    @cached_property
    def ids(self) -> dict[str, int]:
        return {symbol: number for number, symbol in self.items()}


def load_symbols(path: Path) -> SymbolTable:
    """Lines of ``symbol id``, or a SentencePiece ``.model``. The table is shared."""
    return _load_symbols(path, file_stamp(path))


@lru_cache(8)
def _load_symbols(path: Path, _stamp: object) -> SymbolTable:
    table = SymbolTable()
    table.name = str(path)
    if path.suffix == ".model":
        pieces = load_sentencepiece(path)
        table.update(enumerate(pieces.id_to_piece(list(range(len(pieces))))))
        return table
    for number, line in read_lines(path):
        if (found := _LINE.fullmatch(line)) is None:
            raise InputError(f"{path}:{number}: expected a symbol and its id; mend the line")
        symbol = found[1] or " "
        if table.setdefault(int(found[2]), symbol) != symbol:
            raise InputError(f"{path}:{number}: the id {found[2]} is used twice; mend the line")
    if not table:
        raise InputError(f"{path}: no symbols; write a symbol and its id on each line")
    return table


def load_sentencepiece(path: Path) -> Any:
    try:
        import sentencepiece
    except ImportError:
        raise InputError(f"{path}: pip install sentencepiece, or give tokens.txt") from None
    try:
        return sentencepiece.SentencePieceProcessor(model_proto=b"".join(read_raw(path)) or b"?")
    except RuntimeError:
        raise InputError(f"{path}: no SentencePiece model; give bpe.model or tokens.txt") from None


def spelled(
    ids: np.ndarray, table: Sequence[str] | Mapping[int, str]
) -> tuple[np.ndarray, list[str]]:
    """Labels for the ids, and the spelling of each label. 0 stays 0, and -1 stays -1."""
    used = np.unique(ids[ids > 0])
    spellings = ["<eps>"]
    for number in used.tolist():
        try:
            spellings.append("" if DISAMBIGUATION.fullmatch(table[number]) else table[number])
        except (IndexError, KeyError, ValueError):
            name = getattr(table, "name", SymbolTable.name)
            raise InputError(
                f"the id {number} is beyond {name}; give the lattice's own table"
            ) from None
    return np.where(ids > 0, np.searchsorted(used, ids) + 1, ids), spellings


def with_units_of(table: object, lattice: Lattice) -> Lattice:
    """A whole table tells pieces from words more surely than one lattice's symbols do."""
    if isinstance(table, SymbolTable):
        return replace(lattice, subwords=table.subwords, table=table.name)
    return lattice
