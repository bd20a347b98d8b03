"""The handbook's Indonesian pages, divided into training text and spoken stories."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase

from num2words import num2words

from recipes import handbook
from recipes.writing import write_documents, write_lines, write_parallel
from xl_adapt.text.tokens import strip_accents

TOKENS = ("<blk>", "|", *ascii_lowercase)
_STORY_WORDS = range(500, 1700)
_SENTENCE_WORDS = range(5, 26)
# Paths, versions and options are not things that people say.
_SAYABLE = re.compile(r"(?:[A-Za-z]+(?:-[A-Za-z]+)*[,;:]? )+[A-Za-z]+[.!?:]")


@dataclass(frozen=True)
class Story:
    name: str
    spoken: list[tuple[str, str]]  # Indonesian as spoken, and the English that it translates


def spoken_form(text: str) -> str:
    """Lower case, no punctuation, and numbers in words."""
    words = re.findall(r"[a-z]+|[0-9]{1,4}", strip_accents(text.lower()))
    return " ".join(num2words(int(word), lang="id") if word.isdigit() else word for word in words)


def prepare_text(
    pages: Sequence[handbook.Page], out: Path, story_count: int, sentence_count: int
) -> dict[str, list[Story]]:
    """Write all the text that is trained on, and return dev's and test's stories.

    No Indonesian of a story's page is trained on, and its English side document lacks every
    paragraph that a spoken sentence comes from. Sentences that recur elsewhere go too.
    """
    fitting = [p for p in pages if sum(len(text.split()) for _, text in p.pairs) in _STORY_WORDS]
    chosen = [page for n, page in enumerate(fitting) if n % 3 != 2][:story_count]
    stories, used_paragraphs = [], set[str]()
    for page in chosen:
        found = _sayable(page)[:sentence_count]
        stories.append(Story(page.name, [(said, english) for said, english, _ in found]))
        used_paragraphs.update(paragraph for _, _, paragraph in found)
    said = {text for story in stories for text, _ in story.spoken}
    sources = {english for story in stories for _, english in story.spoken}

    def unheard(target: str, english: str) -> bool:
        return not any(s in target for s in said) and not any(s in english for s in sources)

    pairs = {
        page.name: [
            (target, english)
            for paragraphs in page.pairs
            for english, printed in handbook.sentence_pairs(*paragraphs)
            if unheard(target := spoken_form(printed), english)
        ]
        for page in pages
        if page not in chosen
    }
    side = {
        page.name: [p for p in page.english if p not in used_paragraphs and unheard("", p)]
        for page in pages
    }
    texts = {name: [target for target, _ in both] for name, both in pairs.items()}
    write_documents(out / "text.jsonl.gz", texts)
    write_parallel(out / "parallel.jsonl.gz", pairs)
    write_documents(out / "side.en.jsonl.gz", side)

    # Indonesian takes over technical terms as they are, so English text supplies words too.
    english = Counter(w for p in side.values() for w in re.findall("[a-z]+", " ".join(p).lower()))
    words = {word for lines in texts.values() for line in lines for word in line.split()}
    write_lines(out / "vocabulary.txt", sorted(words | {w for w in english if english[w] > 2}))
    write_lines(out / "tokens.txt", (f"{token} {n}" for n, token in enumerate(TOKENS)))
    stories = [story for story in stories if story.spoken]
    return {
        "dev": [story for n, story in enumerate(stories) if n % 5 in (0, 3)],
        "test": [story for n, story in enumerate(stories) if n % 5 not in (0, 3)],
    }


def _sayable(page: handbook.Page) -> list[tuple[str, str, str]]:
    """From the page's first half: (as spoken, the English sentence, its paragraph)."""
    return [
        (spoken_form(printed), english, paragraphs[0])
        for paragraphs in page.pairs[: len(page.pairs) // 2]
        for english, printed in handbook.sentence_pairs(*paragraphs)
        if _SAYABLE.fullmatch(printed) and len(printed.split()) in _SENTENCE_WORDS
    ]
