"""The second pass over a manifest."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from xl_adapt.classes.spans import spans_of
from xl_adapt.errors import InputError
from xl_adapt.lattice.graph import Lattice
from xl_adapt.lattice.k2_bridge import k2_problem
from xl_adapt.lattice.paths import Word
from xl_adapt.lattice.reading import word_table
from xl_adapt.lattice.symbols import load_symbols
from xl_adapt.lattice.writing import LatticeWriter, checked_format, writing
from xl_adapt.lm.loading import load_lm
from xl_adapt.methods.base import Resources
from xl_adapt.methods.classes import Classes
from xl_adapt.methods.registry import BASELINE, canonical, parts_of, without_source
from xl_adapt.pipeline.executors import ordered_map
from xl_adapt.pipeline.model import Model
from xl_adapt.pipeline.settings import SCALE_KNOBS
from xl_adapt.pipeline.stories import StoryDecoder
from xl_adapt.progress import log, progress
from xl_adapt.scoring.error_rates import percent
from xl_adapt.scoring.nist_files import trn_line, write_ctm
from xl_adapt.storage import atomic_text, save_json
from xl_adapt.text.manifests import (
    Item,
    Stories,
    Utterance,
    read_manifest,
    relative_path,
    write_record,
)
from xl_adapt.text.transcripts import transcript_line, write_transcripts
from xl_adapt.text.vocabulary import UNKNOWN

FIRST_PASS = "first-pass"
MANIFEST_NAME = "rescored.jsonl.gz"
LATTICES_NAME = "rescored_lattices"


@dataclass(frozen=True)
class _Job:
    model: Any
    lm: Any
    method: str | None
    mbr: bool
    scales: dict[str, float]
    use_k2: bool
    words: Path | None
    wants_lattices: bool


@dataclass(frozen=True)
class _Outcome:
    path: list[Word]
    first_pass: list[str]
    method: str
    unknown_words: int
    problem: str | None
    lattice: Lattice | None
    written: str | None  # with a class LM
    network: list[dict[str, float]] | None


def rescore(
    manifest: str | os.PathLike[str],
    out_dir: str | os.PathLike[str],
    *,
    model: str | os.PathLike[str] | None = None,
    method: str | None = None,
    lm: str | os.PathLike[str] | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    fusion: float | None = None,
    words: str | os.PathLike[str] | None = None,
    write_lattices: str | None = None,
    mbr: bool = False,
    use_k2: bool = False,
    num_jobs: int = 1,
    executor: Executor | None = None,
) -> dict[str, Any]:
    """Rescore a manifest's lattices into ``hyp.txt``, a new manifest, trn, CTM and a summary.

    Args:
        model: A folder from ``train``, with ``method`` one of its methods or ``a+b``. Without
            a method, each utterance gets the best that its data allows.
        lm: In place of a model: an ARPA file or a KenLM binary, applied as it is.
        lm_scale: With ``word_penalty``, replaces the tuned value (or 1 and 0, for ``lm``).
        fusion: The background LM's scale in lattices that keep their own LM's scores. It
            replaces the tuned value (or ``lm_scale``, for ``lm``).
        words: The symbol table for lattices that number their words and name none.
        write_lattices: Also write ``rescored_lattices/`` as k2, kaldi, kaldi-text, slf or nbest.
        mbr: Choose the words with the fewest expected errors, and give their confidences, as
            ``best-story`` and ``best-source`` always do.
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
    method = method and canonical(method)
    if lm is not None and method not in (None, BASELINE):
        raise InputError(f"{lm}: {method} needs more than an LM; give --model, from xl-adapt train")
    if lm is not None and fusion is None:
        fusion = 1.0 if lm_scale is None else lm_scale
    given = {"lm_scale": lm_scale, "word_penalty": word_penalty, "fusion": fusion}
    scales = {name: float(value) for name, value in given.items() if value is not None}
    for name, value in scales.items():
        if wanted := SCALE_KNOBS[name].problem(value):
            raise InputError(f"{name} is {value}; give {wanted}")
    if use_k2 and (problem := k2_problem()):
        raise InputError(f"k2 does not work here ({problem}); leave out --k2")

    table, folder = Path(words) if words else None, Path(out_dir) / LATTICES_NAME
    if table:
        load_symbols(table)  # a wrong path is one error, and not one for each lattice
    form = write_lattices and checked_format(write_lattices, folder)

    stories = Stories(Path(manifest))
    make_worker = partial(_Worker, _Job(model, lm, method, mbr, scales, use_k2, table, bool(form)))
    if num_jobs > 1 or executor:
        make_worker()  # fails once and clearly, and fills the LM cache for the others
    outcomes = ordered_map(make_worker, stories, num_jobs, executor)
    with (
        closing(outcomes),
        progress(outcomes, "Rescoring", "stories", len(stories)) as bar,
        writing(folder, form, is_folder=True, words=table) if form else nullcontext() as writer,
    ):
        summary = _write(Path(manifest), Path(out_dir), iter(bar), table, writer)
    _announce(summary)
    return summary


class _Worker:
    def __init__(self, job: _Job) -> None:
        if job.lm is None:
            model = Model.load(Path(job.model), job.method)
        else:
            model = Model(Resources(load_lm(job.lm)), {})
        methods = dict(model.methods)
        named = [job.method, without_source(job.method, model.resources)] if job.method else methods
        for name in [*named, BASELINE]:
            settings = model.settings(name)
            methods[name] = replace(settings, scales=replace(settings.scales, **job.scales))
        self._model, self._job = Model(model.resources, methods), job

    def __call__(self, utterances: Sequence[Utterance]) -> dict[str, _Outcome]:
        job, vocabulary, outcomes = self._job, self._model.resources.lm.vocabulary, {}
        decoder = StoryDecoder(self._model, [u.with_words(job.words) for u in utterances])
        for index, plan in enumerate(decoder.plans(job.method)):
            path, network = decoder.decide(index, plan, use_k2=job.use_k2, mbr=job.mbr)
            problem = decoder.problems.get(index)
            outcomes[utterances[index].id] = _Outcome(
                path,
                decoder.first_pass[index],
                FIRST_PASS if problem else plan.method,
                int((vocabulary.ids(word.text for word in path) == UNKNOWN).sum()),
                problem,
                decoder.rescored(index, plan) if job.wants_lattices else None,
                self._written(path, plan.method),
                network,
            )
        return outcomes

    def _written(self, path: list[Word], method: str) -> str | None:
        if (classes := self._model.resources.classes) and Classes in parts_of(method):
            spans = spans_of([word.tag for word in path])
            return classes.written.sentence([word.text for word in path], spans)
        return None


def _annotate(item: Item, outcome: _Outcome, out_dir: Path, words: Path | None) -> None:
    """Paths start anew from the folder that the manifest moves to."""
    source = item.utterance.with_words(words).lattice
    network = outcome.network
    table, spans = word_table(source), spans_of([word.tag for word in outcome.path])
    item.annotate(
        hypothesis=" ".join(word.text for word in outcome.path),
        first_pass_hypothesis=" ".join(outcome.first_pass),
        method=outcome.method,
        class_spans=None if outcome.written is None else [span._asdict() for span in spans],
        written_hypothesis=outcome.written,
        confidences=network and [round(word.confidence or 0, 3) for word in outcome.path],
        confusion_network=network and [{w: round(p, 3) for w, p in s.items()} for s in network],
        lattice=source.path and relative_path(source.path, out_dir),
        word_table=table and relative_path(table, out_dir),
    )
    if isinstance(source.nbest, str):
        item.annotate(nbest=relative_path(source.folder / source.nbest, out_dir))


def _write(
    manifest: Path,
    out_dir: Path,
    stories: Iterator[dict[str, _Outcome]],
    table: Path | None,
    writer: LatticeWriter | None,
) -> dict[str, Any]:
    ready: dict[str, _Outcome] = {}
    methods: Counter[str] = Counter()
    kept, timed, written, words, unknown_words = {}, [], [], 0, 0
    with (
        atomic_text(out_dir / "hyp.txt") as text,
        atomic_text(out_dir / "hyp.trn") as trn,
        atomic_text(out_dir / MANIFEST_NAME) as records,
    ):
        for entry in read_manifest(manifest):
            for item in entry.items:
                utterance = item.utterance
                while utterance.id not in ready:
                    ready.update(next(stories))
                outcome = ready.pop(utterance.id)
                hypothesis = [word.text for word in outcome.path]
                text.write(transcript_line(utterance.id, hypothesis))
                trn.write(trn_line(utterance.id, hypothesis))
                timed.append((utterance.span, outcome.path))
                _annotate(item, outcome, out_dir, table)
                if outcome.written is not None:
                    written.append((utterance.id, outcome.written.split()))
                if writer and outcome.lattice:
                    writer.write(utterance.id, outcome.lattice)
                methods[outcome.method] += 1
                words += len(hypothesis)
                unknown_words += outcome.unknown_words
                if outcome.problem:
                    kept[utterance.id] = outcome.problem
                    log.warning(f"{utterance.id} keeps its first pass: {outcome.problem}")
            write_record(records, entry.record)
    write_ctm(out_dir / "hyp.ctm", timed)
    if written:
        write_transcripts(out_dir / "written.txt", written)
    else:  # an earlier run's would pass for this one's
        (out_dir / "written.txt").unlink(missing_ok=True)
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
