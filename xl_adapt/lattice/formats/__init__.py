"""Lattice file formats, one a file. Each lists the members of a file, to be read on demand."""
