"""Words from text as printed, in any script."""

import unicodedata
from collections.abc import Container

import regex

_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}ー\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
_LETTER = r"[\p{L}\p{M}\p{N}\u200c\u200d]"
_RUN = regex.compile(rf"[{_LETTER}&&[{_UNSPACED}]]+|[{_LETTER}--[{_UNSPACED}]]+", regex.V1)
_UNSPACED_CHARACTER = regex.compile(f"[{_UNSPACED}]")
_NOT_ALPHABETIC = regex.compile(rf"[{_UNSPACED}\p{{Hangul}}\p{{Ethiopic}}\p{{N}}]")
_SEGMENTED = regex.compile(f"[{_UNSPACED}] +[{_UNSPACED}]")
_GRAPHEME = regex.compile(r"\X")
_LONGEST_WORD = 12


def has_unspaced_script(text: str) -> bool:
    """Whether the text uses a script that is written without spaces between words."""
    return _UNSPACED_CHARACTER.search(text) is not None


def is_unsegmented(text: str) -> bool:
    """Whether it has such a script, and no spaces have been put between its words."""
    return has_unspaced_script(text) and _SEGMENTED.search(text) is None


def is_alphabetic(word: str) -> bool:
    """Whether the word is spelled sound by sound, so that its length says how common it is."""
    return _NOT_ALPHABETIC.search(word) is None


def printed_words(text: str, known: Container[str] = ()) -> list[str]:
    """Runs of letters and digits, in their printed case.

    A run in an unspaced script is cut into the longest ``known`` words, and into single
    characters where none fits.

    >>> printed_words("L’ONU à 北京市", {"北京"})
    ['L', 'ONU', 'à', '北京', '市']
    """
    runs = _RUN.findall(unicodedata.normalize("NFC", text))
    if not has_unspaced_script(text):
        return runs
    return [
        word
        for run in runs
        for word in (_longest_matches(run, known) if has_unspaced_script(run) else [run])
    ]


def side_words(text: str, known: Container[str] = ()) -> list[str]:
    """Side-language words as lexicons and indexes spell them."""
    return printed_words(fold_case(text), known)


def _longest_matches(run: str, known: Container[str]) -> list[str]:
    characters = _GRAPHEME.findall(run)
    words, start = [], 0
    while start < len(characters):
        end = min(len(characters), start + _LONGEST_WORD)
        while end > start + 1 and "".join(characters[start:end]) not in known:
            end -= 1
        words.append("".join(characters[start:end]))
        start = end
    return words


def fold_case(text: str) -> str:
    # lower() would leave a stray combining dot on the Turkish capital.
    return text.replace("İ", "i").lower()


def strip_accents(word: str) -> str:
    """The word without the accents of Latin, Greek and Cyrillic letters."""
    if word.isascii():
        return word
    letters = (c for c in unicodedata.normalize("NFD", word) if not "\u0300" <= c <= "\u036f")
    return unicodedata.normalize("NFC", "".join(letters))


def transcript_words(text: str) -> list[str]:
    """The words of a reference or a hypothesis, which come already separated."""
    return unicodedata.normalize("NFC", text).split()
