"""An utterance's samples, loaded by Lhotse."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xl_adapt.errors import InputError, first_line


@dataclass(frozen=True)
class AudioSpan:
    """A cut, or one supervision's part of a cut or a recording, as manifest records."""

    source: dict[str, Any]
    supervision: dict[str, Any] | None = None

    def files(self) -> list[Path]:
        return list(_files_in(self.source))

    def load(self, sampling_rate: int) -> np.ndarray:
        """Mono float samples at the given rate, whatever the file's."""
        from scipy.signal import resample_poly

        try:
            samples, own_rate = self._read()
        except Exception as error:  # each audio back end has its own exceptions
            raise InputError(
                f"cannot load the audio ({first_line(error)}); check the recording's path"
            ) from None
        common = math.gcd(sampling_rate, own_rate)
        mono = np.atleast_2d(samples).mean(axis=0)
        return resample_poly(mono, sampling_rate // common, own_rate // common)

    def _read(self) -> tuple[np.ndarray, int]:
        from lhotse import CutSet, Recording

        source, part = copy.deepcopy(self.source), self.supervision  # Lhotse empties its input
        if part is not None and "sources" in source:
            recording = Recording.from_dict(source)
            samples = recording.load_audio(part.get("channel", 0), part["start"], part["duration"])
            return samples, recording.sampling_rate
        cut = next(iter(CutSet.from_dicts([source])))
        if not cut.has_recording:
            raise ValueError("the cut has no recording")
        if part is not None:
            cut = cut.truncate(offset=max(part["start"], 0), duration=part["duration"])
        return cut.load_audio(), cut.sampling_rate


def _files_in(value: Any) -> Iterator[Path]:
    if isinstance(value, dict) and value.get("type") == "file":
        yield Path(str(value.get("source")))
    elif isinstance(value, dict | list):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _files_in(member)
