"""A made-up corpus of percentages, labelled in French only."""

from num2words import num2words

from tests.support.toy import write_jsonl

SEEN = [n for n in range(2, 60) if n // 10 != 4]
SAID = {n: num2words(n).replace("-", " ") for n in range(60)}
_OTHER_WORDS = "it rose percent here fort call ada now bo bow"


def write_numeric_corpus(folder):
    """Nothing has "forty", and the LM's text has just a few numbers."""
    labelled = [
        {"text": f"hausse de {n} % ici", "spans": [[10, 12 + len(str(n)), "PERCENT"]]} for n in SEEN
    ]
    write_jsonl(folder / "fr.jsonl", [*labelled, {"text": "hausse de prix ici", "spans": []}])
    pairs = [(f"it rose {SAID[n]} percent here", f"hausse de {n} % ici") for n in SEEN]
    pairs += [("it rose here", "hausse de ici"), ("here", "ici"), ("it rose", "hausse de")] * 20
    write_jsonl(folder / "parallel.jsonl", [{"target": a, "side": b} for a, b in pairs])
    text = [f"it rose {SAID[n]} percent here" for n in (2, 3, 10, 21)]
    for name, lines in {
        "en": (english for english, _ in pairs),
        "fr": (french for _, french in pairs),
        "text": [*text, "fort", "call ada now"],
        "words": " ".join([*SAID.values(), _OTHER_WORDS]).split(),
    }.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
