"""The target language's words and their ids."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import regex

from xl_adapt.errors import InputError
from xl_adapt.storage import damaged, load_json, save_json
from xl_adapt.text.files import read_lines
from xl_adapt.text.tokens import (
    fold_case,
    has_unspaced_script,
    printed_words,
    strip_accents,
    transcript_words,
)

SPECIAL_WORDS = ("<eps>", "<unk>", "<s>", "</s>")
EPSILON, UNKNOWN, START, END = range(4)
FIRST_WORD = len(SPECIAL_WORDS)

_OUTER_PUNCTUATION = regex.compile(r"^[\p{P}\p{S}]+|[\p{P}\p{S}]+$")
_MARKS = r"[\p{Terminal_Punctuation}\p{Quotation_Mark}¿¡…]+"
_SENTENCE_PUNCTUATION = regex.compile(f"^{_MARKS}|{_MARKS}$")


class Vocabulary:
    """Words in id order: the special words, then the rest as given."""

    def __init__(self, words: Iterable[str]) -> None:
        self.words = tuple(dict.fromkeys(chain(SPECIAL_WORDS, words)))
        self._ids = dict(zip(self.words, range(len(self.words)), strict=True))

    @classmethod
    def from_file(cls, path: Path) -> "Vocabulary":
        """The first field of each line: a word list, ``words.txt`` or a pronunciation lexicon."""
        words = (line.split()[0] for _, line in read_lines(path))
        vocabulary = cls(word for word in words if not regex.fullmatch(r"#\d+", word))
        if len(vocabulary) == FIRST_WORD:
            raise InputError(f"{path}: no words; write one word a line")
        return vocabulary

    @classmethod
    def load(cls, path: Path) -> "Vocabulary":
        return cls(load_words(path))

    def save(self, path: Path) -> None:
        save_json(path, self.words)

    def __len__(self) -> int:
        return len(self.words)

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def id(self, word: str) -> int:
        """The word's id, in another case or without its comma if need be; else ``UNKNOWN``."""
        found = self._ids.get(word)
        if found is None:
            found = self._folded_ids.get(folded := fold_case(word))
        if found is None:
            found = self._folded_ids.get(_SENTENCE_PUNCTUATION.sub("", folded), UNKNOWN)
        return found

    def ids(self, words: Iterable[str]) -> np.ndarray:
        exact = self._ids.get
        return np.array([exact(word) or self.id(word) for word in words], np.int32)

    def spoken_ids(self, words: Sequence[str]) -> np.ndarray:
        """Ids for a transcript, in which a run of an unspaced script may be many words."""
        if has_unspaced_script(text := " ".join(words)):
            return np.array(self.encode(text), np.int32)
        return self.ids(words)

    def namesake(self, side_word: str) -> int:
        """The target word that is spelled like a side word, accents aside; else ``UNKNOWN``."""
        found = self.id(side_word)
        return found if found != UNKNOWN else self.id(strip_accents(side_word))

    def encode(self, text: str, new_words: dict[str, int] | None = None) -> list[int]:
        """Ids for running text, which may be normalised already, printed, or unsegmented.

        With ``new_words``, words that are not here are numbered there, after the vocabulary.
        """
        ids: list[int] = []
        for piece in transcript_words(text):
            exact = self._ids.get(piece)
            if exact is None:
                ids.extend(self._encode_printed(piece, new_words))
            elif exact >= FIRST_WORD or exact == UNKNOWN:
                ids.append(exact)
        return ids

    def _encode_printed(self, piece: str, new_words: dict[str, int] | None) -> Iterator[int]:
        for spelling in (piece, _OUTER_PUNCTUATION.sub("", piece).replace("’", "'")):
            if (found := self.id(spelling)) >= FIRST_WORD:
                yield found
                return
        for word in printed_words(piece, self):
            found = self.id(word)
            if found == UNKNOWN and new_words is not None:
                found = new_words.setdefault(self.cased(word), len(self) + len(new_words))
            yield found

    def cased(self, word: str) -> str:
        """A new word in the case that this vocabulary's words have."""
        return word.upper() if self._is_upper_case else fold_case(word)

    @cached_property
    def _is_upper_case(self) -> bool:
        return sum(word.isupper() - word.islower() for word in self.words[FIRST_WORD:]) > 0

    @cached_property
    def _folded_ids(self) -> dict[str, int]:
        return {fold_case(word): index for word, index in reversed(self._ids.items())}


def load_words(path: Path) -> list[str]:
    words = load_json(path)
    if not isinstance(words, list) or not set(map(type, words)) <= {str}:
        raise damaged(path, "not a list of words")
    return words
