"""Transcript files in Kaldi's form: ``id word word ...``."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from xl_adapt.errors import InputError
from xl_adapt.storage import atomic_text
from xl_adapt.text.files import plain_suffix, read_lines
from xl_adapt.text.manifests import read_items, read_references


def transcript_line(utterance_id: str, words: Sequence[str]) -> str:
    return " ".join([utterance_id, *words]) + "\n"


def write_transcripts(path: Path, transcripts: Iterable[tuple[str, Sequence[str]]]) -> None:
    with atomic_text(path) as stream:
        stream.writelines(transcript_line(*transcript) for transcript in transcripts)


def load_references(path: Path) -> dict[str, list[str]]:
    """From a transcript file, or a manifest's ``text``."""
    return read_references(path) if _is_manifest(path) else _read_transcripts(path)


def load_hypotheses(path: Path) -> dict[str, list[str]]:
    """From a transcript file, or a manifest's ``custom.hypothesis``."""
    if not _is_manifest(path):
        return _read_transcripts(path)
    utterances = (item.utterance for item in read_items(path))
    return {u.id: u.hypothesis for u in utterances if u.hypothesis is not None}


def _is_manifest(path: Path) -> bool:
    if plain_suffix(path) in (".jsonl", ".json", ".yaml", ".yml"):
        return True
    return next(read_lines(path), (0, ""))[1].lstrip().startswith('{"')


def _read_transcripts(path: Path) -> dict[str, list[str]]:
    transcripts = {}
    for number, line in read_lines(path):
        utterance_id, *words = line.split()
        if utterance_id in transcripts:
            raise InputError(
                f"{path}:{number}: the id {utterance_id!r} is used twice; "
                "write 'id word word ...', one line for each utterance"
            )
        transcripts[utterance_id] = words
    return transcripts
