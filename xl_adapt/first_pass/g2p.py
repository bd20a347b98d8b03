"""Pronunciations from the user's grapheme-to-phoneme command."""

import shlex
import subprocess
from collections.abc import Sequence

from xl_adapt.errors import InputError, first_line
from xl_adapt.text.tokens import fold_case


def pronounce(command: str, words: Sequence[str]) -> dict[str, list[str]]:
    """The command reads a word a line, and writes ``word phone phone ...`` lines.

    It may give a word several lines, or none. No shell is involved.
    """
    if not words:
        return {}
    try:
        done = subprocess.run(
            shlex.split(command),
            input="".join(f"{word}\n" for word in words),
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{command}: cannot run it ({first_line(error)}); check --g2p") from None
    if done.returncode:
        reason = done.stderr.strip().split("\n")[-1][:200] or f"exit status {done.returncode}"
        raise InputError(f"{command}: it failed ({reason}); check --g2p")
    pronunciations: dict[str, list[str]] = {}
    for word, *phones in filter(None, map(str.split, done.stdout.splitlines())):
        if phones:
            pronunciations.setdefault(fold_case(word), []).append(" ".join(phones))
    return pronunciations
