"""An experiment's results as a text table and as a page."""

from collections.abc import Mapping
from html import escape
from typing import Any

Results = Mapping[str, Any]

_HEADINGS = ("method", "WER", "CER", "perplexity", "WER change", "p-value")
_VOCABULARY_HEADINGS = (
    "OOV rate with words from",
    "words a story",
    "static",
    "random",
    "retrieved",
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #ccc }
th:first-child, td:first-child { text-align: left }
"""
_LEGEND = (
    "Rates are in percent. The change is relative to baseline, and the p-value is that of the "
    "matched-pairs test against it. The oracle is the best path that the lattices hold."
)


def text_table(results: Results) -> str:
    blocks = []
    for split in _splits(results):
        blocks.append(
            "\n".join([_caption(results, split), *_aligned(_HEADINGS, *_rows(results, split))])
        )
        if rows := _vocabulary_rows(results, split):
            blocks.append("\n".join(_aligned(_VOCABULARY_HEADINGS, *rows)))
    return "\n\n".join([*blocks, *filter(None, [results["description"]])])


def _aligned(*rows: tuple[str, ...]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return ["  ".join(row).rstrip() for row in cells]


def html_page(results: Results) -> str:
    """One file that needs nothing beside it."""
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f"<title>xl-adapt results</title><style>{_STYLE}</style>",
        f'<h1>xl-adapt results</h1><p dir="auto">{escape(results["description"])}</p>',
    ]
    for split in reversed(_splits(results)):
        parts += [f"<h2>{escape(_caption(results, split))}</h2><table>", _html_row(_HEADINGS, "th")]
        parts += [*(_html_row(row, "td") for row in _rows(results, split)), "</table>"]
        if rows := _vocabulary_rows(results, split):
            parts += ["<p></p><table>", _html_row(_VOCABULARY_HEADINGS, "th")]
            parts += [*(_html_row(row, "td") for row in rows), "</table>"]
        for utterance_id, reason in results["lattices"][split]["kept_first_pass"].items():
            parts.append(f"<p>{escape(utterance_id)} kept its first pass: {escape(reason)}</p>")
    return "\n".join([*parts, f"<p>{_LEGEND}</p></html>\n"])


def _splits(results: Results) -> list[str]:
    return sorted(results["lattices"], key=lambda split: (split == "test", split == "dev"))


def _caption(results: Results, split: str) -> str:
    lattices = results["lattices"][split]
    kept = len(lattices["kept_first_pass"])
    return (
        f"{split}: {lattices['stories']} stories, {lattices['utterances']} utterances, "
        f"{lattices['words']} words, {_number(lattices['oov_rate'], '.1f')}% OOV"
    ) + (f", {kept} without a usable lattice" if kept else "")


def _rows(results: Results, split: str) -> list[tuple[str, ...]]:
    lattices, base = results["lattices"][split], results[split]["baseline"]["wer"]
    rows: list[tuple[str, ...]] = []
    first = {"(first pass)": lattices["first_pass"]} if lattices["first_pass"] else {}
    for name, row in {**first, **results[split]}.items():
        p_value = row["p_value"]
        compared = p_value is not None
        rows.append(
            (
                name,
                _number(row["wer"], ".2f"),
                _number(row["cer"], ".2f"),
                _number(row.get("perplexity"), ".1f"),
                _number(row["wer"] / base - 1 if compared and base else None, "+.1%"),
                "<0.001" if compared and p_value < 0.001 else _number(p_value, ".3f"),
            )
        )
    oracle = ("(oracle)", _number(lattices["oracle_wer"], ".2f"), *"-" * 4)
    rows += [oracle] if first else []
    return rows


def _vocabulary_rows(results: Results, split: str) -> list[tuple[str, ...]]:
    return [
        (
            f"{language} documents",
            _number(ways["retrieved"]["added_words"], ".0f"),
            *(_number(ways[way]["oov_rate"], ".2f") for way in _VOCABULARY_HEADINGS[2:]),
        )
        for language, ways in results["vocabulary"].get(split, {}).items()
    ]


def _number(value: float | None, layout: str) -> str:
    return "-" if value is None else format(value, layout)


def _html_row(cells: tuple[str, ...], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
