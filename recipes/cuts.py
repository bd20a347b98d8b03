"""Lhotse cuts for audio that a recipe makes."""

from pathlib import Path
from typing import Any

import numpy as np

from xl_adapt.storage import atomic_path


def saved_cut(path: Path, samples: np.ndarray, sampling_rate: int, **fields: Any) -> dict[str, Any]:
    """Write a WAV file, and return its cut, named after it. ``fields`` are the supervision's."""
    import soundfile
    from lhotse import MonoCut, Recording, SupervisionSegment

    with atomic_path(path) as scratch:
        soundfile.write(scratch, samples, sampling_rate, format="WAV")
    name = path.stem
    recording = Recording.from_file(path, name)
    supervision = SupervisionSegment(name, name, 0, recording.duration, **fields)
    return dict(MonoCut(name, 0, recording.duration, 0, [supervision], None, recording).to_dict())
