"""Printed English as the recogniser spells it."""

import re

from num2words import num2words

_WORD = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*|\d+")
_LONGEST_NUMBER = 6


def spoken_form(text: str) -> str:
    """Lower case, no punctuation, and numbers in words."""
    text = re.sub(r"(?<=\d)\.(?=\d)", " point ", text.lower().replace("’", "'"))
    return " ".join(_number(w) if w.isdigit() else w for w in _WORD.findall(text))


def _number(digits: str) -> str:
    numbers = [digits] if len(digits) <= _LONGEST_NUMBER else list(digits)
    written = " ".join(num2words(int(number)) for number in numbers)
    return " ".join(word for word in _WORD.findall(written) if word != "and")
