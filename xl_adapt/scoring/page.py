"""An experiment's results as one page that needs nothing beside it, and runs no script."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from xl_adapt.scoring import tables
from xl_adapt.scoring.alignment import CORRECT, DELETION, INSERTION, align
from xl_adapt.scoring.tables import Results

Story = Mapping[str, Any]

_BASELINE = "baseline"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_PLOT_WIDTH, _PLOT_HEIGHT, _MARGIN = 900, 170, 44
_LEGEND = (
    "Rates are in percent. Intervals are 95%, from resampling the stories. The change is relative "
    "to baseline, and the p-value is the matched-pairs test's against it. control shows what is "
    "gained without knowing the story, and the oracle is the best path that the lattices hold."
)
_KEY = (
    '<p class="note"><ins>fixed</ins> <del class="was">the baseline\'s error</del> · '
    '<mark>broken</mark> <del class="lost">the right word</del> · <u>still wrong</u></p>'
)


def html_page(
    results: Results, split: str, stories: Sequence[Story], methods: Sequence[str]
) -> str:
    """``methods`` are shown story by story, on the ``stories`` of ``split``."""
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>xl-adapt results</title><style>{style}</style>",
        f'<h1>xl-adapt results</h1><p dir="auto">{escape(results["description"])}</p>',
    ]
    if split:
        parts += [f"<h2>{escape(tables.caption(results, split))}</h2>", *_split(results, split)]
        parts.append(f'<p class="note">{_LEGEND}</p>')
    errors = {name: [_errors(story, name) for story in stories] for name in (_BASELINE, *methods)}
    for name in methods:
        parts += [f"<h2>Gain in each story: {escape(name)}</h2>", _plot(stories, errors, name)]
    if methods:
        parts += ["<h2>Stories</h2>", _KEY]
        gains = np.array(errors[_BASELINE]) - errors[methods[0]]
        for number in np.argsort(-gains, kind="stable").tolist():
            rates = {name: counts[number] for name, counts in errors.items()}
            parts += _story(number, stories[number], rates, methods)
    for other in (name for name in reversed(tables.splits(results)) if name != split):
        heading = escape(tables.caption(results, other))
        parts += [f"<details><summary>{heading}</summary>", *_split(results, other), "</details>"]
    return "\n".join([*parts, "</html>\n"])


def _split(results: Results, split: str) -> Iterator[str]:
    yield _table(tables.method_rows(results, split, intervals=True))
    if len(rows := tables.vocabulary_rows(results, split)) > 1:
        yield _table(rows)
    for utterance_id, reason in results["lattices"][split]["kept_first_pass"].items():
        yield f'<p class="note">{_text(utterance_id)} kept its first pass: {_text(reason)}</p>'


def _table(rows: Sequence[Sequence[str]]) -> str:
    cells = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th", *["td"] * len(rows)], strict=False)
    )
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def _text(text: object) -> str:
    """Users' text, kept from turning what stands beside it around."""
    return f"<bdi>{escape(str(text))}</bdi>"


def _length(story: Story) -> int:
    return max(1, sum(len(utterance["reference"]) for utterance in story["utterances"]))


def _errors(story: Story, method: str) -> int:
    pairs = ((u["reference"], u["hypotheses"][method]) for u in story["utterances"])
    return sum(np.count_nonzero(align(*pair)) for pair in pairs)


def _plot(stories: Sequence[Story], errors: Mapping[str, list[int]], method: str) -> str:
    """A bar for each story: the baseline's WER less the method's."""
    gains = 100 * (np.array(errors[_BASELINE]) - errors[method]) / list(map(_length, stories))
    top, bottom = max(np.ceil(gains.max()), 1), min(np.floor(gains.min()), 0)
    unit, width = (_PLOT_HEIGHT - 20) / (top - bottom), (_PLOT_WIDTH - _MARGIN) / len(stories)
    zero = 10 + top * unit
    parts = [f'<svg viewBox="0 0 {_PLOT_WIDTH} {_PLOT_HEIGHT}" role="img" aria-label="Gains">']
    for level in sorted({top, 0, bottom}):
        y = zero - level * unit
        parts.append(f'<path d="M{_MARGIN} {y:.1f}H{_PLOT_WIDTH}"/>')
        if level == 0 or abs(level) * unit > 12:
            parts.append(f'<text x="{_MARGIN - 6}" y="{y + 4:.1f}">{level + 0:.0f}</text>')
    for place, number in enumerate(np.argsort(-gains, kind="stable").tolist()):
        gain, name = gains[number], escape(str(stories[number]["story"]))
        parts.append(
            f'<a href="#story-{number}"><rect class="{"better" if gain >= 0 else "worse"}" '
            f'x="{_MARGIN + place * width:.2f}" y="{zero - max(gain, 0) * unit:.1f}" '
            f'width="{0.85 * width:.2f}" height="{max(abs(gain) * unit, 1):.1f}">'
            f"<title>{name}: {gain:+.1f}</title></rect></a>"
        )
    counts = f"{(gains > 0).sum()} stories are better and {(gains < 0).sum()} worse"
    return "".join([*parts, f'</svg><p class="note">Points of WER gained. {counts}.</p>'])


def _story(
    number: int, story: Story, errors: Mapping[str, int], methods: Sequence[str]
) -> Iterator[str]:
    rates = " · ".join(
        f"{escape(name)} {100 * n / _length(story):.1f}" for name, n in errors.items()
    )
    yield f'<details><summary>{_text(story["story"])} <span class="note">{rates}</span></summary>'
    facts = {
        "Retrieved": [
            f"{_text(name)} ({escape(kind)} {score:.2f})"
            for kind, name, score in story["documents"]
        ],
        "Weights": [
            f"{escape(name)}: " + " + ".join(f"{weight:.2f}" for weight in weights)
            for name, weights in story["weights"].items()
            if weights
        ],
    }
    yield f'<div id="story-{number}">' + "".join(_fact(*fact) for fact in facts.items())
    for method in methods:
        yield f"<h3>{escape(method)}</h3>"
        boosted = story["boosted"].get(method, ())
        yield _fact("Most boosted", [f"{_text(word)} {gain:+.1f}" for word, gain in boosted])
        for utterance in story["utterances"]:
            hypotheses = utterance["hypotheses"]
            if hypotheses[method] != hypotheses[_BASELINE]:
                words = " ".join(
                    _diff(utterance["reference"], hypotheses[_BASELINE], hypotheses[method])
                )
                yield f'<p class="diff" dir="auto" title="{escape(utterance["id"])}">{words}</p>'
    yield "</div></details>"


def _fact(name: str, items: Sequence[str]) -> str:
    return f'<p class="note"><b>{name}</b> {", ".join(items)}</p>' if items else ""


def _by_place(reference: Sequence[str], hypothesis: Sequence[str]) -> list[tuple[bool, str]]:
    """For each gap (even places) and reference word: whether it is right, and what was heard."""
    places, heard, place = [(True, "")] * (2 * len(reference) + 1), iter(hypothesis), 0
    for edit in align(reference, hypothesis).tolist():
        if edit == INSERTION:
            places[place] = False, f"{places[place][1]} {next(heard)}".strip()
        else:
            places[place + 1] = edit == CORRECT, "" if edit == DELETION else next(heard)
            place += 2
    return places


def _diff(reference: Sequence[str], before: Sequence[str], after: Sequence[str]) -> Iterable[str]:
    pairs = zip(_by_place(reference, before), _by_place(reference, after), strict=True)
    for (was_right, old), (is_right, new) in pairs:
        if is_right and was_right:
            layouts = ["", "{}"]
        elif is_right:
            layouts = ['<del class="was">{}</del>', "<ins>{}</ins>"]
        else:
            layouts = (
                ['<del class="lost">{}</del>', "<mark>{}</mark>"]
                if was_right
                else ["", "<u>{}</u>"]
            )
        words = zip(layouts, (old, new), strict=True)
        yield from (layout.format(escape(text)) for layout, text in words if layout and text)
