"""From the Debian packages to cuts, text, a vocabulary and a dictionary."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from recipes import handbook
from recipes.prompts import asterisk, freedict
from recipes.prompts.english import spoken_form
from xl_adapt.first_pass.sphinx import read_pronunciations
from xl_adapt.progress import log
from xl_adapt.storage import atomic_path, atomic_text
from xl_adapt.text.manifests import write_record

PACKAGES = (asterisk.AUDIO, asterisk.ENGLISH, asterisk.FRENCH, handbook.PACKAGE, freedict.PACKAGE)
SPLITS = ("dev", "test")


def prepare(debs: Mapping[str, Path], out: Path) -> None:
    """No English prompt text reaches anything but the cuts' references."""
    french = asterisk.read_transcripts(debs[asterisk.FRENCH])
    english = asterisk.read_transcripts(debs[asterisk.ENGLISH])
    _write_cuts(asterisk.read_prompts(debs[asterisk.AUDIO], english, french), out)

    pages = list(handbook.read_pages(debs[handbook.PACKAGE], "fr-FR"))
    texts = {
        page.name: [spoken_form(s) for part in page.english for s in handbook.sentences(part)]
        for page in pages
    }
    _write_documents(out / "text.jsonl.gz", texts)
    _write_parallel(out / "parallel.jsonl.gz", pages)

    side = defaultdict(list)
    for name, text in french.items():
        side[f"prompts/{asterisk.family(name)}"].append(text)
    side.update((f"handbook/{page.name}", [text for _, text in page.pairs]) for page in pages)
    _write_documents(out / "side.fr.jsonl.gz", side)

    entries = [(fr, spoken_form(en)) for fr, en in freedict.read_entries(debs[freedict.PACKAGE])]
    entries += [(str(number), spoken_form(str(number))) for number in range(100)]
    _write_lines(out / "dictionary.tsv", (f"{fr}\t{en}" for fr, en in entries if en))

    lines = [*(line for lines in texts.values() for line in lines), *(en for _, en in entries)]
    words = {word for line in lines for word in line.split()}
    _write_lines(out / "vocabulary.txt", sorted(words & set(read_pronunciations())))


def _write_cuts(prompts: Sequence[asterisk.Prompt], out: Path) -> None:
    import soundfile
    from lhotse import MonoCut, Recording, SupervisionSegment

    dev, records = asterisk.dev_families(prompts), defaultdict(list)
    for prompt in prompts:
        name, story = prompt.name.replace("/", "-"), asterisk.family(prompt.name)
        path = out / "audio" / f"{name}.wav"
        with atomic_path(path) as scratch:
            soundfile.write(scratch, prompt.samples(), asterisk.SAMPLING_RATE, format="WAV")
        recording = Recording.from_file(path, name)
        supervision = SupervisionSegment(
            name,
            name,
            start=0,
            duration=recording.duration,
            text=prompt.text,
            language="English",
            custom={"story": story, "source_text": prompt.french},
        )
        cut = MonoCut(name, 0, recording.duration, 0, [supervision], recording=recording)
        records["dev" if story in dev else "test"].append(cut.to_dict())
    for split in SPLITS:
        _write_records(out / f"cuts_{split}.jsonl.gz", records[split])
        minutes = sum(record["duration"] for record in records[split]) / 60
        log.info(f"{split}: {len(records[split])} prompts, {minutes:.1f} minutes")


def _write_parallel(path: Path, pages: Iterable[handbook.Page]) -> None:
    records = []
    for page in pages:
        pairs = (pair for both in page.pairs for pair in handbook.sentence_pairs(*both))
        if spoken := [(en, fr) for printed, fr in pairs if (en := spoken_form(printed))]:
            target, side = map("\n".join, zip(*spoken, strict=True))
            records.append({"id": page.name, "target": target, "side": side})
    _write_records(path, records)


def _write_documents(path: Path, documents: Mapping[str, list[str]]) -> None:
    texts = {name: "\n".join(filter(None, lines)) for name, lines in documents.items()}
    _write_records(path, ({"id": name, "text": text} for name, text in texts.items() if text))


def _write_records(path: Path, records: Iterable[dict]) -> None:
    with atomic_text(path) as stream:
        for record in records:
            write_record(stream, record)


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with atomic_text(path) as stream:
        stream.writelines(f"{line}\n" for line in lines)
