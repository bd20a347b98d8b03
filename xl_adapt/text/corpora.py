"""Collections of documents, and parallel text."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

from xl_adapt.errors import InputError
from xl_adapt.text.files import plain_suffix, read_jsonl, read_lines, read_text
from xl_adapt.text.tables import is_table, read_columns

_PASSAGE_LINES = 25
_ID_HEADINGS, _TEXT_HEADINGS = ("id", "document", "doc", "docid"), ("text", "content", "body")


@dataclass(frozen=True)
class Document:
    id: str
    text: str


def read_documents(paths: Iterable[Path]) -> Iterator[Document]:
    """Documents from JSONL (``{id, text}``), a table, a folder (one a file), or plain text.

    In a table, neighbouring rows with one id are a document. In plain text, a blank line ends one.
    """
    for path in paths:
        if path.is_dir():
            yield from (Document(name, read_text(path / name)) for name in _names_in(path))
        elif is_table(path):
            rows = (cells for _, cells in read_columns(path, _ID_HEADINGS, _TEXT_HEADINGS))
            for name, own in groupby(rows, key=lambda cells: cells[0]):
                # A table of one column has only texts.
                yield Document(name[:80], "\n".join(text for _, text in own) or name)
        elif _is_jsonl(path):
            for place, record in read_jsonl(path):
                document_id = record.get("id", Path(place).name)
                yield Document(str(document_id), _text_field(record, "text", place))
        else:
            lines = read_lines(path, keep_blank=True)
            for is_text, group in groupby(lines, key=lambda line: bool(line[1].strip())):
                if is_text:
                    numbers, texts = zip(*group, strict=True)
                    yield Document(f"{path.name}:{numbers[0]}", "\n".join(texts))


def read_sentences(paths: Iterable[Path]) -> Iterator[str]:
    """The lines of all documents."""
    lines = chain.from_iterable(document.text.split("\n") for document in read_documents(paths))
    return (line for line in lines if line.strip())


def read_document_pairs(paths: Iterable[Path]) -> Iterator[tuple[str, str]]:
    """(target, side) documents from JSONL ``{target, side}``, or a table's rows in passages."""
    return ((target, side) for _, target, side in _placed_pairs(paths))


def read_sentence_pairs(paths: Iterable[Path]) -> Iterator[tuple[str, str]]:
    """(target, side) sentences from document pairs whose lines translate each other."""
    for place, target, side in _placed_pairs(paths):
        yield from _paired(target, side, f"{place}: 'target' and 'side'")


def in_passages(sentence_pairs: Iterator[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Runs of sentence pairs, as stand-ins for documents that a file does not mark."""
    while passage := list(islice(sentence_pairs, _PASSAGE_LINES)):
        target, side = map("\n".join, zip(*passage, strict=True))
        yield target, side


def _placed_pairs(paths: Iterable[Path]) -> Iterator[tuple[str, str, str]]:
    for path in paths:
        if is_table(path):
            rows = read_columns(path, ("target",), ("side", "source"))
            pairs = in_passages((" ".join(a.split()), " ".join(b.split())) for _, (a, b) in rows)
            yield from ((str(path), target, side) for target, side in pairs)
            continue
        for place, record in read_jsonl(path):
            yield place, _text_field(record, "target", place), _text_field(record, "side", place)


def _names_in(folder: Path) -> list[str]:
    names = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
    return [name.as_posix() for name in names if not any(p.startswith(".") for p in name.parts)]


def read_aligned_files(target: Path, side: Path) -> Iterator[tuple[str, str]]:
    """(target, side) sentences from two files, or folders of files, that line up."""
    if not (target.is_dir() and side.is_dir()):
        return _paired(read_text(target), read_text(side), f"{target} and {side}")
    if lone := sorted(set(_names_in(target)) ^ set(_names_in(side))):
        raise InputError(f"{target} and {side}: only one has {lone[0]}; give both the same files")
    return chain.from_iterable(read_aligned_files(target / n, side / n) for n in _names_in(target))


def _paired(target: str, side: str, what: str) -> Iterator[tuple[str, str]]:
    target_lines, side_lines = target.split("\n"), side.split("\n")
    if len(target_lines) != len(side_lines):
        target_lines, side_lines = target.rstrip().split("\n"), side.rstrip().split("\n")
    if len(target_lines) != len(side_lines):
        raise InputError(
            f"{what} have {len(target_lines)} and {len(side_lines)} lines; "
            "line n of one must translate line n of the other"
        )
    return zip(target_lines, side_lines, strict=True)


def _is_jsonl(path: Path) -> bool:
    if plain_suffix(path) in (".jsonl", ".json", ".ndjson"):
        return True
    return next(read_lines(path), (0, ""))[1].lstrip().startswith('{"')


def _text_field(record: dict[str, Any], key: str, place: str) -> str:
    value = record.get(key)
    if not isinstance(value, str):
        raise InputError(f'{place}: no text under {key!r}; add "{key}": "..." to the line')
    return value
