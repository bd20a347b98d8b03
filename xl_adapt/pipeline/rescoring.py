"""The second pass over a manifest."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from xl_adapt.errors import InputError
from xl_adapt.lattice.k2_bridge import k2_problem
from xl_adapt.lm.loading import load_lm
from xl_adapt.methods.base import Resources
from xl_adapt.methods.registry import BASELINE, canonical, without_source
from xl_adapt.pipeline.executors import ordered_map
from xl_adapt.pipeline.model import Model
from xl_adapt.pipeline.settings import SCALE_KNOBS
from xl_adapt.pipeline.stories import StoryDecoder
from xl_adapt.progress import log, progress
from xl_adapt.scoring.error_rates import percent
from xl_adapt.storage import atomic_text, save_json
from xl_adapt.text.manifests import Stories, Utterance, read_manifest, relative_path, write_record
from xl_adapt.text.transcripts import transcript_line
from xl_adapt.text.vocabulary import UNKNOWN

FIRST_PASS = "first-pass"
MANIFEST_NAME = "rescored.jsonl.gz"


@dataclass(frozen=True)
class _Outcome:
    words: list[str]
    first_pass: list[str]
    method: str
    unknown_words: int
    problem: str | None


def rescore(
    manifest: str | os.PathLike[str],
    out_dir: str | os.PathLike[str],
    *,
    model: str | os.PathLike[str] | None = None,
    method: str | None = None,
    lm: str | os.PathLike[str] | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    use_k2: bool = False,
    num_jobs: int = 1,
    executor: Executor | None = None,
) -> dict[str, Any]:
    """Rescore a manifest's lattices into ``hyp.txt``, ``rescored.jsonl.gz`` and ``summary.json``.

    Args:
        model: A folder from ``train``, with ``method`` one of its methods or ``a+b``.
        lm: In place of a model: an ARPA file or a KenLM binary, applied as it is.
        lm_scale: With ``word_penalty``, replaces the tuned value (or 1 and 0, for ``lm``).
        use_k2: Let ``k2.shortest_path`` pick the paths. They are the same either way.
        num_jobs: How many processes share the stories, unless ``executor`` runs them.

    Returns:
        The summary: how many utterances each method decoded, and under ``kept_first_pass``
        the reason for each one whose lattice was of no use.

    Example:
        ``rescore("test.jsonl", "out", model="exp/model", method="cl-unigram")``
    """
    if (model is None) == (lm is None):
        raise InputError("give either a model folder (--model) or an LM (--lm)")
    if model is not None and method is None:
        raise InputError(f"{model}: say which method to use, such as --method cl-unigram")
    method = canonical(method or BASELINE)
    if lm is not None and method != BASELINE:
        raise InputError(f"{lm}: {method} needs more than an LM; give --model, from xl-adapt train")
    given = {"lm_scale": lm_scale, "word_penalty": word_penalty}
    scales = {name: float(value) for name, value in given.items() if value is not None}
    for name, value in scales.items():
        if wanted := SCALE_KNOBS[name].problem(value):
            raise InputError(f"{name} is {value}; give {wanted}")
    if use_k2 and (problem := k2_problem()):
        raise InputError(f"k2 does not work here ({problem}); leave out --k2")

    stories = Stories(Path(manifest))
    make_worker = partial(_Worker, model, lm, method, scales, use_k2)
    if num_jobs > 1 or executor:
        make_worker()  # fails once and clearly, and fills the LM cache for the others
    outcomes = ordered_map(make_worker, stories, num_jobs, executor)
    with closing(outcomes), progress(outcomes, "Rescoring", "stories", len(stories)) as bar:
        summary = _write(Path(manifest), Path(out_dir), iter(bar))
    _announce(summary)
    return summary


class _Worker:
    def __init__(
        self, folder: Any, lm: Any, method: str, scales: dict[str, float], use_k2: bool
    ) -> None:
        model = (
            Model.load(Path(folder), method) if lm is None else Model(Resources(load_lm(lm)), {})
        )
        methods = dict(model.methods)
        for name in (method, without_source(method, model.resources), BASELINE):
            settings = model.settings(name)
            methods[name] = replace(settings, scales=replace(settings.scales, **scales))
        self._model, self._method, self._use_k2 = Model(model.resources, methods), method, use_k2

    def __call__(self, utterances: Sequence[Utterance]) -> dict[str, _Outcome]:
        decoder, outcomes = StoryDecoder(self._model, utterances), {}
        for index, plan in enumerate(decoder.plans(self._method)):
            words = decoder.decode(index, plan, use_k2=self._use_k2)
            problem = decoder.problems.get(index)
            unknown = int((self._model.resources.lm.vocabulary.ids(words) == UNKNOWN).sum())
            method = FIRST_PASS if problem else plan.method
            outcome = _Outcome(words, decoder.first_pass[index], method, unknown, problem)
            outcomes[utterances[index].id] = outcome
        return outcomes


def _write(manifest: Path, out_dir: Path, stories: Iterator[dict[str, _Outcome]]) -> dict[str, Any]:
    ready: dict[str, _Outcome] = {}
    methods: Counter[str] = Counter()
    kept, words, unknown_words = {}, 0, 0
    with atomic_text(out_dir / "hyp.txt") as text, atomic_text(out_dir / MANIFEST_NAME) as records:
        for entry in read_manifest(manifest):
            for item in entry.items:
                utterance = item.utterance
                while utterance.id not in ready:
                    ready.update(next(stories))
                outcome = ready.pop(utterance.id)
                text.write(transcript_line(utterance.id, outcome.words))
                item.annotate(
                    hypothesis=" ".join(outcome.words),
                    first_pass_hypothesis=" ".join(outcome.first_pass),
                    method=outcome.method,
                    lattice=utterance.lattice and relative_path(utterance.lattice, out_dir),
                )
                methods[outcome.method] += 1
                words += len(outcome.words)
                unknown_words += outcome.unknown_words
                if outcome.problem:
                    kept[utterance.id] = outcome.problem
                    log.warning(f"{utterance.id} keeps its first pass: {outcome.problem}")
            write_record(records, entry.record)
    next(stories, None)  # lets the progress bar count the last story
    summary = {
        "version": 1,
        "utterances": methods.total(),
        "methods": dict(methods),
        "oov_rate": percent(unknown_words, words),
        "kept_first_pass": kept,
    }
    save_json(out_dir / "summary.json", summary)
    return summary


def _announce(summary: dict[str, Any]) -> None:
    counts = ", ".join(f"{count} by {name}" for name, count in summary["methods"].items())
    oov_rate = summary["oov_rate"] or 0
    log.info(f"Decoded {summary['utterances']} utterances: {counts}; {oov_rate:.1f}% of words OOV")
    if kept := len(summary["kept_first_pass"]):
        log.warning(f"{kept} of {summary['utterances']} utterances kept the first-pass hypothesis")
    if oov_rate > 50:
        log.warning("The LM lacks most of the words; check that it belongs with these lattices")
