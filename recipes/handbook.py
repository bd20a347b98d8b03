"""The Debian Administrator's Handbook, whose paragraphs line up across its translations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import lxml.html

from recipes.debian import read_files

PACKAGE = "debian-handbook"
_ORIGINAL = "en-US"
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[^\Wa-zà-ÿ\d])")


@dataclass(frozen=True)
class Page:
    name: str
    english: list[str]  # paragraphs
    pairs: list[tuple[str, str]]  # English and translated paragraphs, where translated


def read_pages(deb: Path, language: str) -> Iterator[Page]:
    files = read_files(deb, f"*/{language}/*.html", f"*/{_ORIGINAL}/*.html")
    for path in sorted(files):
        if PurePosixPath(path).parent.name == _ORIGINAL:
            english = _paragraphs(files[path])
            other = _paragraphs(files.get(path.replace(_ORIGINAL, language), b"<html/>"))
            pairs = zip(english, other, strict=True) if len(english) == len(other) else ()
            translated = [pair for pair in pairs if all(pair) and _is_translated(*pair)]
            yield Page(PurePosixPath(path).stem, english, translated)


def sentences(paragraph: str) -> list[str]:
    return _SENTENCE_END.split(paragraph)


def sentence_pairs(english: str, translated: str) -> list[tuple[str, str]]:
    """Sentence by sentence where their numbers agree, and else the paragraphs whole."""
    ours, theirs = sentences(english), sentences(translated)
    if len(ours) == len(theirs):
        return list(zip(ours, theirs, strict=True))
    return [(english, translated)]


def _paragraphs(page: bytes) -> list[str]:
    root = lxml.html.fromstring(page, parser=lxml.html.HTMLParser(encoding="utf-8"))
    innermost = root.xpath('//div[@class="para"][not(.//div[@class="para"])]')
    return [" ".join(node.text_content().split()) for node in innermost]


def _is_translated(english: str, other: str) -> bool:
    """An untranslated paragraph is left in English, but for its cross-references."""
    words, english_words = other.split(), set(english.split())
    return sum(word in english_words for word in words) < 0.6 * len(words)
