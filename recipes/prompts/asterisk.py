"""Asterisk's telephone prompts: English speech, its transcripts, and their French versions."""

import gzip
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from G722 import G722

from recipes.debian import read_files
from recipes.prompts.english import spoken_form

AUDIO, ENGLISH, FRENCH = (f"asterisk-core-sounds-{end}" for end in ("en-g722", "en", "fr"))
SAMPLING_RATE = 16000
_FEWEST_WORDS, _MOST_WORDS = 4, 80
_REMARK = re.compile(r"\[.*?\]|\(.*?\)|<.*?>")


@dataclass(frozen=True)
class Prompt:
    name: str
    text: str
    french: str
    encoded_audio: bytes

    def samples(self) -> np.ndarray:
        return np.array(G722(SAMPLING_RATE, 64000).decode(self.encoded_audio), np.int16)


def family(name: str) -> str:
    """Such as vm, conf or queue: the prompts of one application."""
    return re.split(r"[-/_]", name)[0]


def read_transcripts(deb: Path) -> dict[str, str]:
    """By prompt name, without remarks such as [beep]."""
    packed = next(iter(read_files(deb, "*/core-sounds-*.txt.gz").values()))
    lines = gzip.decompress(packed).decode("utf-8-sig").splitlines()
    entries = (line.split(":", 1) for line in lines if ":" in line and not line.startswith(";"))
    return {name.strip(): " ".join(_REMARK.sub(" ", text).split()) for name, text in entries}


def read_prompts(audio_deb: Path, english: dict[str, str], french: dict[str, str]) -> list[Prompt]:
    """The prompts that are sentences, and that have audio and a French version."""
    prompts = []
    for path, audio in sorted(read_files(audio_deb, "*/sounds/*.g722").items()):
        name = path.split("/sounds/")[1].split("/", 1)[1].removesuffix(".g722")
        text = spoken_form(english.get(name, "").replace("*", " star ").replace("#", " pound "))
        if _FEWEST_WORDS <= len(text.split()) <= _MOST_WORDS and french.get(name):
            prompts.append(Prompt(name, text, french[name], audio))
    return prompts


def dev_families(prompts: Iterable[Prompt]) -> set[str]:
    """Whole families, largest first, each to the set that is behind; dev gets about 40%."""
    sizes: Counter[str] = Counter()
    for prompt in prompts:
        sizes[family(prompt.name)] += len(prompt.text.split())
    dev, dev_words, test_words = set(), 0, 0
    for name in sorted(sizes, key=lambda name: (-sizes[name], name)):
        if 3 * dev_words < 2 * test_words:
            dev.add(name)
            dev_words += sizes[name]
        else:
            test_words += sizes[name]
    return dev
