"""Opening a lattice file."""

import os
from pathlib import Path

from xl_adapt.lattice.graph import Lattice
from xl_adapt.lattice.slf import read_slf


def read_lattice(path: str | os.PathLike[str]) -> Lattice:
    """Read a lattice in HTK's SLF, compressed or not.

    Raises:
        InputError: If the file is missing, empty or broken.
    """
    return read_slf(Path(path))
