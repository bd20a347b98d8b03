"""Tables as spreadsheets save them."""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import regex

from xl_adapt.errors import InputError
from xl_adapt.limits import LINE_BYTES
from xl_adapt.text.files import plain_suffix, read_lines

Row = tuple[int, list[str]]  # its line, and its cells without empty ones at the end

_SAMPLED_LINES = 200
_QUOTED = regex.compile(r'"(?:[^"]|"")*+"')


def is_table(path: Path) -> bool:
    return plain_suffix(path) in (".tsv", ".csv", ".tab")


def read_rows(path: Path, separators: str = "\t;,") -> Iterator[Row]:
    """The separator is the first of ``separators`` that most lines have. Blank rows are skipped."""
    lines: Iterator[tuple[int, str]] = (
        line
        for line in read_lines(path, keep_blank=True)
        if not regex.fullmatch('"?sep=."?', line[1])
    )
    start = list(islice(lines, _SAMPLED_LINES))
    sample = [_QUOTED.sub("", text) for _, text in start if text.strip() and text[0] != "#"]
    common = (s for s in separators if 2 * sum(s in text for text in sample) >= len(sample))
    separator, lines = next(common, separators[0]), chain(start, lines)
    csv.field_size_limit(LINE_BYTES)
    for number, text in lines:
        if separator == "\t":
            cells = list(map(_unquoted, text.split("\t")))  # in a TSV, a lone quote is just text
        else:
            following = (f"{more}\n" for _, more in lines)  # for a cell that spans lines
            reader = csv.reader(
                chain([f"{text.strip(' ')}\n"], following),
                delimiter=separator,
                skipinitialspace=True,
                strict=False,
            )
            try:
                cells = next(reader)
            except csv.Error as error:
                raise InputError(f"{path}:{number}: {error}; mend the row") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def read_columns(path: Path, *names: tuple[str, ...]) -> Iterator[tuple[int, list[str]]]:
    """The columns that a header gives one of these names; without a header, all in order."""
    rows = read_rows(path)
    start = list(islice(rows, 5))
    columns, header = list(range(len(names))), None
    for index, (_, cells) in enumerate(start):
        found = [n for ways in names if (n := column_of(ways, cells)) is not None]
        if len(found) == len(names):
            columns, start, header = found, start[index + 1 :], cells
            break
    for number, cells in chain(start, rows):
        if header and len(cells) > len(header):
            raise InputError(
                f"{path}:{number}: {len(cells)} cells under {len(header)} headings; "
                "take the separator out of the text, or name every column"
            )
        if not header and len(cells) > len(names):
            wanted = " and ".join(repr(ways[0]) for ways in names)
            raise InputError(
                f"{path}:{number}: {len(cells)} columns; add a header that names {wanted}"
            )
        yield number, [cells[column] if column < len(cells) else "" for column in columns]


def column_of(names: Sequence[str], headings: Sequence[str]) -> int | None:
    folded = [heading.lower() for heading in headings]
    return next((folded.index(name) for name in names if name in folded), None)


def _unquoted(cell: str) -> str:
    return cell.strip()[1:-1].replace('""', '"') if _QUOTED.fullmatch(cell.strip()) else cell
