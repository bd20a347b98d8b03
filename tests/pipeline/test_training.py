import json
import shutil

import pytest

from tests.support.outside import ROOT
from tests.support.toy import CONFIG, read_supervisions, write_corpus, write_jsonl
from xl_adapt import InputError, rescore, score, train
from xl_adapt.methods.knobs import Choice, Number
from xl_adapt.pipeline.model import Model
from xl_adapt.pipeline.optimizer import Optimizer


@pytest.fixture
def trained(tmp_path):
    config = write_corpus(tmp_path)

    def trained(text):
        config.write_text(text)
        train(config, tmp_path / "model")
        return Model.load(tmp_path / "model")

    return trained


def test_tuning_goes_far_beyond_its_first_grid_and_along_ridges():
    x, y, way = ("m", "x"), ("m", "y"), ("m", "way")
    knobs = {x: Number(0.0, 1), y: Number(0.0, 1), way: Choice(("usual", "better"))}

    def errors(point):
        ridge = 50 * (point[x] - point[y]) ** 2 + (point[x] - 60) ** 2
        return ridge + (100 if point[way] == "usual" else 10)

    best = Optimizer(errors, knobs).minimize({x: 0.0, y: 0.0, way: "usual"})
    assert best == {x: pytest.approx(60, abs=1), y: pytest.approx(60, abs=1), way: "better"}


def test_tuning_prefers_a_valley_to_a_lucky_dip():
    key = ("m", "x")

    def errors(point):
        return 999 if point[key] == -2 else 1000 + 5 * abs(point[key] - 3)

    assert Optimizer(errors, {key: Number(0.0, 1)}).minimize({key: 0.0})[key] == pytest.approx(
        3, abs=0.3
    )


def test_the_stored_dev_wer_is_what_rescoring_gives(toy, tmp_path):
    for name, settings in Model.load(toy / "model").methods.items():
        rescore(toy / "small/dev.jsonl", tmp_path, model=toy / "model", method=name)
        assert score(toy / "small/dev.jsonl", tmp_path / "hyp.txt")["wer"] == settings.dev_wer


def test_pinned_settings_stay_and_joins_are_tuned(trained):
    model = trained(
        CONFIG + "methods: [inflation+cl-unigram]\n"
        "settings: {cl-unigram: {selection: best, weighting: global, lm_scale: 7}}"
    )
    assert list(model.methods) == [
        *("baseline", "cl-unigram", "story-inflation", "inflation"),
        *("cl-unigram+inflation", "cl-unigram+story-inflation"),
    ]
    assert model.methods["cl-unigram"].scales.lm_scale == 7
    joined = model.methods["cl-unigram+inflation"].parts["cl-unigram"]
    assert joined["selection"] == "best"
    assert joined["weight"] != 0.2


def test_a_dictionary_alone_allows_inflation(trained, write, tmp_path):
    write("d.tsv", "farine\tflour\nfleur\tflower\nchevalier\tknight\nnuit\tnight\n")
    text = CONFIG.replace("parallel: parallel.jsonl", "dictionary: d.tsv")
    model = trained(text.replace("side: {documents: side.fr.jsonl}", ""))
    assert {name: s.dev_wer for name, s in model.methods.items()} == {
        "baseline": 10,
        "topic": 0,
        "retrieved": 0,
        "normalized": 0,
        "inflation": 0,
        "best-story": 0,
        "best-source": 0,
    }
    with pytest.raises(InputError, match="cl-unigram needs side documents"):
        Model.load(tmp_path / "model", "cl-unigram")


def test_tables_and_aligned_files_in_a_config(trained, write):
    write("lex.f2e", "flour farine 1.0\n")
    write("en", "the night\n")
    write("fr", "la nuit\n")
    sources = (
        "tables: {path: lex.f2e, format: moses, given: side}, parallel: {target: en, side: fr}"
    )
    model = trained(CONFIG.replace("parallel: parallel.jsonl", sources))
    assert model.resources.lexicon.side_words == ["farine", "la", "nuit"]


def test_dev_without_source_texts_leaves_inflation_at_its_defaults(trained, tmp_path):
    records = read_supervisions(tmp_path, "dev")
    for record in records:
        del record["custom"]["source_text"], record["custom"]["hypothesis"]
    write_jsonl(tmp_path / "small/dev.jsonl", records)
    methods = trained(CONFIG).methods
    assert (methods["inflation"].dev_wer, methods["cl-unigram"].dev_wer) == (None, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CONFIG.replace("{documents", "{documnts"), "side.documnts: no such key; did you mean"),
        (CONFIG.replace("order: 3", "order: three"), "target.order: 'three' will not do"),
        (CONFIG.replace("side.fr", "other"), "other.jsonl does not exist"),
        (CONFIG.replace("dev: small", "dev: ${where}"), "dev: .* has no value; add --set where="),
        (CONFIG + "methods: [inflatoin]", "methods: .* did you mean 'inflation'"),
        (CONFIG + "settings: {inflation: {beta: 2}}", "settings.inflation.beta: 2 will not do"),
        (CONFIG + "version: 2", "upgrade xl-adapt"),
        (CONFIG + "  stray: [", r"config.yaml:7: not YAML"),
        ("", "target.lm: no LM"),
    ],
)
def test_bad_configs_are_named(trained, text, message):
    with pytest.raises(InputError, match=message):
        trained(text)


def test_training_never_replaces_what_is_not_a_model(trained, write):
    notes = write("model/notes.txt", "mine")
    with pytest.raises(InputError, match=r"it holds 'notes.txt'"):
        trained(CONFIG)
    assert notes.read_text() == "mine"


def test_damaged_and_newer_models_are_named(toy, tmp_path):
    model = shutil.copytree(toy / "model", tmp_path / "model")
    (model / "lexicon/target_given_side/data.npy").write_bytes(b"")
    with pytest.raises(InputError, match=r"data.npy: missing or damaged"):
        Model.load(model)
    header = json.loads((model / "model.json").read_text())
    (model / "model.json").write_text(json.dumps({**header, "version": 99}))
    with pytest.raises(InputError, match="not 99; upgrade"):
        Model.load(model)


def test_a_model_of_format_1_still_opens_with_every_method(toy, tmp_path):
    shutil.unpack_archive(ROOT / "tests/pipeline/model_format_1.tar.xz", tmp_path)
    methods = Model.load(tmp_path / "model").methods
    assert len(methods) == 17
    for method, settings in methods.items():
        rescore(toy / "small/dev.jsonl", tmp_path, model=tmp_path / "model", method=method)
        assert score(toy / "small/dev.jsonl", tmp_path / "hyp.txt")["wer"] == settings.dev_wer
