"""A made-up corpus in which only the story tells two words that sound alike apart."""

import json

from click.testing import CliRunner

from xl_adapt.cli.main import main

TRANSLATIONS = {
    "flour": "farine",
    "flower": "fleur",
    "bread": "pain",
    "garden": "jardin",
    "knight": "chevalier",
    "night": "nuit",
    "castle": "château",
    "moon": "lune",
}
# A story's true word, its sound-alike, and a word that gives the subject away.
STORIES = {
    "baking": ("flour", "flower", "bread"),
    "gardens": ("flower", "flour", "garden"),
    "castles": ("knight", "night", "castle"),
    "evening": ("night", "knight", "moon"),
}
CONFIG = """\
target: {text: small/text.txt, vocabulary: vocabulary.txt, order: 3, documents: news.jsonl}
side: {documents: side.fr.jsonl}
lexicon: {parallel: parallel.jsonl}
blsa: {topics: 8}
dev: small/dev.jsonl
test: small/test.jsonl
"""


def sausage(slots):
    """SLF for a list of {word: acoustic score}."""
    links = [(n, word, score) for n, slot in enumerate(slots) for word, score in slot.items()]
    lines = ["VERSION=1.0", f"N={len(slots) + 1} L={len(links)}"]
    lines += [f"I={n}" for n in range(len(slots) + 1)]
    lines += [f"J={j} S={n} E={n + 1} W={w} a={a}" for j, (n, w, a) in enumerate(links)]
    return "\n".join(lines) + "\n"


def supervision(name, text=None, **custom):
    record = {"id": name, "recording_id": name, "start": 0.0, "duration": 1.0, "channel": 0}
    return {**record, **({} if text is None else {"text": text}), "custom": custom}


def write_jsonl(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def read_supervisions(toy, split="test"):
    """With full lattice paths, to be changed and written anywhere."""
    records = list(map(json.loads, (toy / "small" / f"{split}.jsonl").read_text().splitlines()))
    for record in records:
        record["custom"]["lattice"] = str(toy / "small" / record["custom"]["lattice"])
    return records


def write_corpus(folder):
    """In the news recipe's layout, with the condition ``small``. Returns the config."""
    small = folder / "small"
    (small / "lattices").mkdir(parents=True)
    (folder / "vocabulary.txt").write_text("\n".join(["the", "and", "a", *TRANSLATIONS]) + "\n")
    (small / "text.txt").write_text("the\nthe and the\nand a\na and the\n" * 3)
    pairs = [
        {"target": f"the {a} and the {b}", "side": f"Le {TRANSLATIONS[a]} et le {TRANSLATIONS[b]}."}
        for a in TRANSLATIONS
        for b in TRANSLATIONS
    ]
    write_jsonl(folder / "parallel.jsonl", pairs)
    articles = [
        {"id": story, "text": f"the {cue} and {word}\n{cue} {word} {cue}\nthe {story}"}
        for story, (word, _, cue) in STORIES.items()
    ]
    write_jsonl(folder / "news.jsonl", articles)
    documents = [
        {"id": story, "text": f"Le {TRANSLATIONS[cue]}, le {TRANSLATIONS[word]}. " * 3}
        for story, (word, _, cue) in STORIES.items()
    ]
    write_jsonl(folder / "side.fr.jsonl", documents)
    for split, lead in (("dev", 0.3), ("test", 0.2)):
        records = []
        for take in range(2):  # so that stories are interleaved
            for story, (word, alike, cue) in STORIES.items():
                name = f"{split}-{story}-{take}"
                rival = -1 + lead * (1 - 2 * take)
                slots = [{"the": -1}, {cue: -1}, {"and": -1}, {word: -1, alike: rival}, {cue: -1}]
                (small / "lattices" / f"{name}.slf").write_text(sausage(slots))
                record = supervision(
                    name,
                    f"the {cue} and {word} {cue}",
                    story=story,
                    lattice=f"lattices/{name}.slf",
                    hypothesis=f"the {cue} and {word if take else alike} {cue}",
                    source_text=f"Le {TRANSLATIONS[cue]} et {TRANSLATIONS[word]}.",
                )
                records.append(record)
        write_jsonl(small / f"{split}.jsonl", records)
    (folder / "config.yaml").write_text(CONFIG)
    return folder / "config.yaml"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
