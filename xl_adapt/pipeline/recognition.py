"""The first pass over a manifest."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from functools import partial
from pathlib import Path

from xl_adapt.errors import InputError
from xl_adapt.first_pass import ctc
from xl_adapt.first_pass.audio import AudioSpan
from xl_adapt.first_pass.sphinx import SphinxRecognizer, write_search_files
from xl_adapt.lm.backoff import BackoffLm
from xl_adapt.lm.loading import load_lm
from xl_adapt.pipeline.config import FirstPassConfig
from xl_adapt.pipeline.executors import ordered_map
from xl_adapt.pipeline.sections import Section
from xl_adapt.progress import log, progress
from xl_adapt.storage import atomic_text, file_stem
from xl_adapt.text.manifests import Entry, read_manifest, read_records, write_record

MANIFEST_NAME = "first_pass.jsonl.gz"
_Maker = Callable[[], SphinxRecognizer | ctc.CtcRecognizer]


def recognize(
    manifest: Path,
    out_dir: Path,
    lm_path: Path,
    config: FirstPassConfig,
    *,
    recordings: Path | None = None,
    num_jobs: int = 1,
) -> Path:
    """Write a lattice for each utterance, and the manifest that ``rescore`` reads."""
    entries = list(read_manifest(manifest, split_cuts=True))
    spans = list(audio_spans(entries, recordings))
    lm = load_lm(lm_path)
    if not isinstance(lm, BackoffLm):
        raise InputError(f"{lm_path}: a first pass cannot read a KenLM binary; give the ARPA file")
    failures, stems = [], set[str]()
    with tempfile.TemporaryDirectory() as scratch, atomic_text(out_dir / MANIFEST_NAME) as stream:
        make_recognizer = prepare_recognizer(lm, config, Path(scratch), num_jobs)
        results = ordered_map(partial(Listener, make_recognizer), spans, num_jobs)
        for entry in progress(entries, "First pass", "items"):
            for item in entry.items:
                hypothesis, lattice, problem = next(results)
                name = f"lattices/{file_stem(item.utterance.id, stems)}.slf.gz"
                item.annotate(hypothesis=hypothesis, lattice=name if lattice else "")
                if lattice:
                    with atomic_text(out_dir / name) as lattice_stream:
                        lattice_stream.write(lattice)
                else:
                    failures.append(f"{entry.place}: {item.utterance.id}: {problem}")
            write_record(stream, entry.record)
        results.close()
        if len(failures) == len(spans):
            raise InputError(failures[0])
    for failure in failures:
        log.warning(failure)
    log.info(f"Recognised {len(spans) - len(failures)} of {len(spans)} utterances")
    return out_dir / MANIFEST_NAME


def prepare_recognizer(
    lm: BackoffLm, config: FirstPassConfig, folder: Path, num_jobs: int
) -> _Maker:
    """Do, once, what all workers need done."""
    options = dict(config.options)
    if config.model is None:
        return partial(
            SphinxRecognizer, options | write_search_files(lm, config.dictionary(), folder)
        )
    section = Section(options, ctc.KNOBS, Path(config.model), "options.")
    options = {key: section.value(key, knob) for key, knob in ctc.KNOBS.items()}
    options["threads"] = 1 if num_jobs > 1 else None
    ctc.write_graph(lm, config.model, config.tokens, config.lexicon, folder)
    return partial(ctc.CtcRecognizer, config.model, folder, options)


class Listener:
    def __init__(self, make_recognizer: _Maker) -> None:
        self._recognizer = make_recognizer()

    def __call__(self, span: AudioSpan) -> tuple[str, str | None, str]:
        """The hypothesis, the lattice, and what to say if there is none."""
        try:
            samples = span.load(self._recognizer.sampling_rate)
        except InputError as error:
            return "", None, str(error)
        return *self._recognizer.recognize(samples), "nothing was recognised; check the audio"


def audio_spans(entries: Iterable[Entry], recordings: Path | None) -> Iterator[AudioSpan]:
    """Copies, since the entries take results while other spans wait for a worker."""
    records = read_records(recordings) if recordings else ()
    by_id = {str(record.get("id")): record for _, record in records}
    for entry in map(deepcopy, entries):
        for item in entry.items:
            if "recording_id" not in entry.record:
                yield AudioSpan(entry.record, item.owner if len(entry.items) > 1 else None)
            elif (recording_id := str(entry.record["recording_id"])) in by_id:
                yield AudioSpan(by_id[recording_id], entry.record)
            else:
                raise InputError(
                    f"{entry.place}: no audio for the recording {recording_id!r}; "
                    "give cuts, or name a manifest that has it with --recordings"
                )
