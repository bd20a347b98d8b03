"""The first pass over a manifest."""

import hashlib
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

from xl_adapt.errors import InputError
from xl_adapt.first_pass.audio import AudioSpan
from xl_adapt.first_pass.sphinx import SphinxRecognizer, write_search_files
from xl_adapt.lm.backoff import BackoffLm
from xl_adapt.lm.loading import load_lm
from xl_adapt.pipeline.executors import ordered_map
from xl_adapt.progress import log, progress
from xl_adapt.storage import atomic_text
from xl_adapt.text.manifests import Entry, read_manifest, read_records, write_record

MANIFEST_NAME = "first_pass.jsonl.gz"


def recognize(
    manifest: Path,
    out_dir: Path,
    lm_path: Path,
    *,
    recordings: Path | None = None,
    options: Mapping[str, Any] | None = None,
    num_jobs: int = 1,
) -> Path:
    """Write a lattice for each utterance, and the manifest that ``rescore`` reads."""
    entries = list(read_manifest(manifest, split_cuts=True))
    # Copies, since the entries take results while other spans wait for a worker.
    spans = list(map(deepcopy, _audio_spans(entries, recordings)))
    lm = load_lm(lm_path)
    if not isinstance(lm, BackoffLm):
        raise InputError(f"{lm_path}: PocketSphinx cannot read a KenLM binary; give the ARPA file")
    options = dict(options or {})
    dictionary = Path(options["dict"]) if "dict" in options else None
    failures = []
    with tempfile.TemporaryDirectory() as scratch, atomic_text(out_dir / MANIFEST_NAME) as stream:
        options.update(write_search_files(lm, dictionary, Path(scratch)))
        results = ordered_map(partial(_Worker, options), spans, num_jobs)
        for entry in progress(entries, "First pass", "items"):
            for item in entry.items:
                hypothesis, lattice, problem = next(results)
                name = f"lattices/{_file_stem(item.utterance.id)}.slf.gz"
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


class _Worker:
    def __init__(self, options: Mapping[str, Any]) -> None:
        self._recognizer = SphinxRecognizer(options)

    def __call__(self, span: AudioSpan) -> tuple[str, str | None, str]:
        """The hypothesis, the lattice, and what to say if there is none."""
        try:
            samples = span.load(self._recognizer.sampling_rate)
        except InputError as error:
            return "", None, str(error)
        return *self._recognizer.recognize(samples), "nothing was recognised; check the audio"


def _audio_spans(entries: Iterable[Entry], recordings: Path | None) -> Iterator[AudioSpan]:
    records = read_records(recordings) if recordings else ()
    by_id = {str(record.get("id")): record for _, record in records}
    for entry in entries:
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


def _file_stem(utterance_id: str) -> str:
    """The id if any file system takes it as it is, and else a safe name of its own."""
    safe = re.sub(r"[^a-z0-9_-]", "_", utterance_id.lower())[:150]
    if safe == utterance_id:
        return safe
    return f"{safe}.{hashlib.sha256(utterance_id.encode()).hexdigest()[:10]}"
