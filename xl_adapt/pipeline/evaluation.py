"""Every method of a model on dev and test, scored and reported."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from xl_adapt.errors import InputError
from xl_adapt.lattice.graph import FINAL, Lattice
from xl_adapt.lattice.k2_bridge import k2_problem
from xl_adapt.lattice.paths import Word
from xl_adapt.methods.registry import BASELINE, is_normalized
from xl_adapt.pipeline.config import Config
from xl_adapt.pipeline.executors import ordered_map
from xl_adapt.pipeline.model import Model
from xl_adapt.pipeline.objectives import log_prob
from xl_adapt.pipeline.stories import StoryDecoder
from xl_adapt.pipeline.vocabularies import DocumentCounts, StoryVocabularies, oov_table
from xl_adapt.progress import log, progress
from xl_adapt.scoring.error_rates import error_rates, percent
from xl_adapt.scoring.icefall_files import write_icefall_results
from xl_adapt.scoring.nist_files import write_ctm, write_stm, write_trn
from xl_adapt.scoring.oracle import oracle_errors
from xl_adapt.scoring.report import html_page
from xl_adapt.storage import atomic_text, save_json
from xl_adapt.text.manifests import Span, Stories, Utterance, read_references
from xl_adapt.text.transcripts import write_transcripts
from xl_adapt.text.vocabulary import UNKNOWN

RESULTS_NAME, REPORT_NAME = "results.json", "report.html"
_CLASS_SETS = "numeric"


@dataclass
class _Measures:
    """Of one utterance. The dictionaries go by method."""

    span: Span
    first_pass: list[str]
    tokens: int
    unknown_words: int
    oracle_errors: int = 0
    problem: str | None = None
    paths: dict[str, list[Word]] = field(default_factory=dict)
    log_probs: dict[str, float] = field(default_factory=dict)

    def words(self, method: str) -> list[str]:
        return [word.text for word in self.paths[method]]


def splits_of(config: Config) -> dict[str, Path]:
    classes = config.training.classes
    named = {"dev": config.training.dev, "test": config.test}
    named |= {f"{_CLASS_SETS}-dev": classes.dev, f"{_CLASS_SETS}-test": classes.test}
    return {split: path for split, path in named.items() if path}


def evaluate(config: Config, model_dir: Path, out_dir: Path, num_jobs: int = 1) -> dict[str, Any]:
    """Write the results, the report and the transcripts, through k2 where it works."""
    if not splits_of(config):
        raise InputError(f"{config.path}: nothing to evaluate on; name a manifest under 'test'")
    model = Model.load(model_dir)
    problem = k2_problem()
    decodes = config.training.objective == "wer"
    if decodes:
        log.info(f"Decoding without k2 ({problem})" if problem else "Decoding through k2")
    results: dict[str, Any] = {
        "version": 1,
        "description": config.description,
        "search": "numba" if problem else "k2",
        "lattices": {},
        "vocabulary": {},
    }
    for split, manifest in splits_of(config).items():
        # Sets that were chosen for their numbers need not be kept out of the side documents.
        is_general = not split.startswith(_CLASS_SETS)
        methods = [name for name in model.methods if is_general or name in (BASELINE, "classes")]
        counts = config.vocabulary if is_general else DocumentCounts(0, 0)
        make_worker = partial(_Worker, model_dir, methods, decodes, not problem, counts)
        references, stories = read_references(manifest), Stories(manifest)
        jobs = ((story, [references[u.id] for u in story]) for story in stories)
        done = ordered_map(make_worker, jobs, num_jobs)
        by_id: dict[str, _Measures] = {}
        coverage: Counter[Any] = Counter()
        for measured, covered in progress(done, f"Rescoring {split}", "stories", len(stories)):
            by_id.update(measured)
            coverage.update(covered)
        measures = {key: by_id[key] for key in references}
        results[split] = {name: _method_row(name, model, references, measures) for name in methods}
        results["lattices"][split] = {"stories": len(stories), **_lattice_row(references, measures)}
        words = sum(map(len, references.values()))
        if decodes:
            results["vocabulary"][split] = oov_table(coverage, len(stories), words)
            _write_transcripts(out_dir / split, methods, references, measures)
    save_json(out_dir / RESULTS_NAME, results)
    with atomic_text(out_dir / REPORT_NAME) as stream:
        stream.write(html_page(results))
    return results


def _write_transcripts(
    folder: Path,
    methods: Sequence[str],
    references: Mapping[str, list[str]],
    measures: Mapping[str, _Measures],
) -> None:
    systems = {name: {key: m.words(name) for key, m in measures.items()} for name in methods}
    write_icefall_results(folder, folder.name, references, systems)
    write_trn(folder / "ref.trn", references.items())
    write_stm(folder / "ref.stm", ((m.span, references[key]) for key, m in measures.items()))
    for name, hypotheses in systems.items():
        write_transcripts(folder / name / "hyp.txt", hypotheses.items())
        write_trn(folder / name / "hyp.trn", hypotheses.items())
        write_ctm(folder / name / "hyp.ctm", ((m.span, m.paths[name]) for m in measures.values()))


class _Worker:
    def __init__(
        self, folder: Path, methods: list[str], decodes: bool, use_k2: bool, counts: DocumentCounts
    ) -> None:
        self._model, self._decodes, self._use_k2 = Model.load(folder), decodes, use_k2
        self._methods = methods
        self._vocabularies = StoryVocabularies(self._model.resources, counts)

    def __call__(
        self, job: tuple[list[Utterance], list[list[str]]]
    ) -> tuple[dict[str, _Measures], Counter[Any]]:
        utterances, references = job
        decoder, lm = StoryDecoder(self._model, utterances), self._model.resources.lm
        plans = {name: decoder.plans(name) for name in self._methods}
        measures = {}
        for index, reference in enumerate(references):
            ids, span = lm.vocabulary.spoken_ids(reference), utterances[index].span
            measure = _Measures(
                span, decoder.first_pass[index], len(ids), int((ids == UNKNOWN).sum())
            )
            for name, planned in plans.items():
                if is_normalized(name):
                    measure.log_probs[name] = log_prob(lm, planned[index].adaptation, ids)
                if self._decodes:
                    measure.paths[name] = decoder.decide(
                        index, planned[index], use_k2=self._use_k2
                    ).words
            if self._decodes:
                expansion = decoder.expansion(index)
                lattice = expansion.lattice if expansion else _single_path(measure.first_pass)
                measure.oracle_errors = oracle_errors(lattice, reference)
                measure.problem = decoder.problems.get(index)
            measures[utterances[index].id] = measure
        heard = decoder.method(BASELINE).story.hypotheses
        return measures, self._vocabularies.measure(heard, chain.from_iterable(references))


def _single_path(words: Sequence[str]) -> Lattice:
    states = list(range(len(words) + 2))
    labels = [*states[1:-1], FINAL]
    return Lattice.from_arcs(states[:-1], states[1:], labels, [0] * len(labels), words=["", *words])


def _method_row(
    name: str, model: Model, references: Mapping[str, list[str]], measures: Mapping[str, _Measures]
) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(("wer", "cer", "p_value"))
    if _are_decoded(measures):
        ours, baseline = ([m.words(own) for m in measures.values()] for own in (name, BASELINE))
        row = error_rates(list(references.values()), ours, None if name == BASELINE else baseline)
    row["perplexity"] = None
    if is_normalized(name):
        # Sentence ends count, and words outside the vocabulary do not.
        tokens = sum(m.tokens + 1 - m.unknown_words for m in measures.values())
        total = sum(measure.log_probs[name] for measure in measures.values())
        row["perplexity"] = round(math.exp(-total / tokens), 3)
    return {**row, "settings": model.settings(name).to_dict()}


def _lattice_row(
    references: Mapping[str, list[str]], measures: Mapping[str, _Measures]
) -> dict[str, Any]:
    words, each = sum(map(len, references.values())), measures.values()
    kept = {key: measure.problem for key, measure in measures.items() if measure.problem}
    for key, problem in kept.items():
        log.warning(f"{key} keeps its first pass: {problem}")
    tokens = sum(measure.tokens for measure in each)
    first_pass = error_rates(list(references.values()), [measure.first_pass for measure in each])
    oracle = percent(sum(measure.oracle_errors for measure in each), words)
    return {
        "utterances": len(references),
        "words": tokens,
        "first_pass": first_pass if _are_decoded(measures) else None,
        "oracle_wer": oracle if _are_decoded(measures) else None,
        "oov_rate": percent(sum(measure.unknown_words for measure in each), tokens),
        "kept_first_pass": kept,
    }


def _are_decoded(measures: Mapping[str, _Measures]) -> bool:
    return any(measure.paths for measure in measures.values())
