import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.support.outside import program
from tests.support.toy import CONFIG, run, write_corpus
from xl_adapt import train
from xl_adapt.scoring.page import _diff
from xl_adapt.scoring.significance import bootstrap_intervals

HOSTILE = "<img/src=x/onerror=document.title='ran'>"
# Each direction's story gets its words, and the page reports how Chromium laid them out.
PROBE = """<script>
document.querySelectorAll('details').forEach(d => d.open = true);
const diffs = [...document.querySelectorAll('.diff')];
document.body.textContent = JSON.stringify({
  title: document.title,
  images: document.images.length,
  bars: [...document.querySelectorAll('svg rect')].map(r => r.getBoundingClientRect().height),
  directions: diffs.map(p => [p.textContent, getComputedStyle(p).direction]),
  overflows: document.documentElement.scrollWidth > window.innerWidth,
});
</script>"""


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    """One story is in Hebrew, another in Chinese, and a third has a hostile name."""
    folder = tmp_path_factory.mktemp("report")
    config = write_corpus(folder)
    changes = {"the": "את", "flour": "קמח", "bread": "לחם", "knight": "骑士", "gardens": HOSTILE}
    for path in (p for p in folder.rglob("*.*") if p != config):
        pattern = rf"(?:(?<=\\n)|(?<![\w-]))({'|'.join(changes)})(?![\w-])"
        path.write_text(re.sub(pattern, lambda word: changes[word[0]], path.read_text()))
    config.write_text(
        CONFIG + f'methods: [control, cl-unigram, inflation]\ndescription: "{HOSTILE}"'
    )
    train(config, folder / "model")
    run("evaluate", config, folder / "model", folder / "exp")
    return folder / "exp"


def test_the_page_has_every_part_and_needs_nothing_else(experiment, tmp_path):
    page = (experiment / "report.html").read_text()
    for part in (
        "<td>control</td>",
        "(oracle)",
        "<th>interval</th>",
        "Retrieved",
        "Weights",
        "Most boosted",
        "<ins>骑士</ins>",
    ):
        assert part in page
    assert not re.search(r"<script|<img|<link|https?:", page)
    moved = shutil.copytree(experiment, tmp_path / "moved")
    run("report", moved, tmp_path / "again.html")
    assert (tmp_path / "again.html").read_text() == page
    run("report", moved, "--method", "control")
    assert "<h3>control</h3>" in (moved / "report.html").read_text()
    assert "no results for 'topic'" in run("report", moved, "--method", "topic").output


def test_chromium_lays_it_out(experiment, tmp_path):
    page = re.sub(r"<meta http-equiv.*", "", (experiment / "report.html").read_text())
    (tmp_path / "page.html").write_text(page + PROBE)
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    options = ["--headless", "--no-first-run", *(f"--disable-{part}" for part in quiet)]
    options += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1000,800", "--dump-dom"]
    options += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [program("chromium"), *options, (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    found = json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
    assert (found["title"], found["images"], found["overflows"]) == ("xl-adapt results", 0, False)
    assert len(found["bars"]) == 8 and min(found["bars"]) > 20
    assert {direction for _, direction in found["directions"]} == {"rtl"}
    assert any("骑士" in text for text, _ in found["directions"])


def test_diffs_tell_what_was_fixed_from_what_was_broken():
    words = _diff(list("abcde"), list("axcye"), list("abzye<"))
    assert list(words) == [
        *("a", '<del class="was">x</del>', "<ins>b</ins>", '<del class="lost">c</del>'),
        *("<mark>z</mark>", "<u>y</u>", "e", "<mark>&lt;</mark>"),
    ]


def test_bootstrap_intervals_match_the_normal_ones():
    errors = np.random.default_rng(0).binomial(100, 0.2, 400)
    rate, gain = bootstrap_intervals(np.column_stack([errors, errors + 3, np.full(400, 100)]))
    reach = 1.96 * errors.std() / 20
    assert rate == pytest.approx([errors.mean() - reach, errors.mean() + reach], abs=0.05)
    assert gain == [3, 3]
