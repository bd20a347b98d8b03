"""Word lattices, their file formats and the k2 bridge."""
