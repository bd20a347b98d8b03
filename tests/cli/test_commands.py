import json
import math

import pytest

from tests.support.toy import read_supervisions, run
from xl_adapt.methods.registry import METHODS, USUAL_JOINS


def test_rescore_then_score(toy, tmp_path):
    manifest = toy / "small/test.jsonl"
    done = run("rescore", manifest, tmp_path, "--model", toy / "model", "--method", "inflation")
    assert (done.exit_code, "8 by inflation" in done.output) == (0, True)
    arguments = ["score", manifest, tmp_path / "hyp.txt", "--baseline", manifest]
    assert run(*arguments).output.startswith("%WER 0.00 [ 0 / 40, 0 ins, 0 del, 0 sub ]\n%CER")
    assert json.loads(run(*arguments, "--json").output)["baseline_wer"] == 10


def test_evaluate_reports_every_method_and_kenlm_s_perplexity(toy, tmp_path):
    done = run("evaluate", toy / "config.yaml", toy / "model", tmp_path)
    assert "test: 4 stories, 8 utterances, 40 words" in done.output
    results = json.loads((tmp_path / "results.json").read_text())
    test = results["test"]
    assert list(test) == [name for name in (*METHODS, *USUAL_JOINS) if name != "classes"]
    assert test["inflation"]["perplexity"] is test["baseline"]["p_value"] is None
    assert test["cl-unigram"]["perplexity"] < test["control"]["perplexity"]
    assert results["lattices"]["test"]["oracle_wer"] == 0

    lm = tmp_path / "lm.arpa"
    run("train-lm", toy / "small/text.txt", lm, "--vocabulary", toy / "vocabulary.txt")
    theirs = pytest.importorskip("kenlm").Model(str(lm))
    total = sum(theirs.score(record["text"]) for record in read_supervisions(toy))
    assert test["baseline"]["perplexity"] == pytest.approx(math.pow(10, -total / 48), rel=1e-4)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("rescore small/test.jsonl OUT", "give either a model folder"),
        ("rescore small/test.jsonl OUT --model small --method baseline", "not a model folder"),
        ("rescore small/test.jsonl OUT --model model --method inflate", "did you mean"),
        ("rescore small/test.jsonl OUT --lm vocabulary.txt -j 2", "give an ARPA file"),
        ("rescore small/test.jsonl OUT --lm x --lm-scale nan", "lm_scale is nan"),
        ("rescore small/test.jsonl config.yaml/x --model model --method baseline", "config.yaml"),
        ("rescore none.jsonl OUT --model model --method baseline", "none.jsonl: no such file"),
        ("score small/test.jsonl small", "small: this is a folder"),
        ("train-lm small/text.txt vocabulary.txt", "name the output last"),
        ("first-pass small/test.jsonl OUT --lm x", "--recordings"),
    ],
)
def test_bad_input_gets_one_line(toy, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(toy)
    done = run(*(tmp_path if word == "OUT" else word for word in command.split()))
    assert done.exit_code == 1
    [line] = done.output.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())
