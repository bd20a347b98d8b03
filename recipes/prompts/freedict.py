"""FreeDict's French-English dictionary."""

import gzip
import re
from collections.abc import Iterator
from pathlib import Path

from recipes.debian import read_files

PACKAGE = "dict-freedict-fra-eng"
_HEADWORD = re.compile(r"(.+?) /.*/(?: <.*>)?$")
_ASIDE = re.compile(r"^\s*\d+\.|\(.*?\)|\[.*?\]|<.*?>")


def read_entries(deb: Path) -> Iterator[tuple[str, str]]:
    """(French, English), one for each translation."""
    packed = next(iter(read_files(deb, "*.dict.dz").values()))
    headword = None
    for line in gzip.decompress(packed).decode().splitlines():
        if match := _HEADWORD.match(line):
            headword = match[1]
        elif headword:
            translations = map(str.strip, re.split("[,;]", _ASIDE.sub("", line)))
            yield from ((headword, english) for english in translations if english)
