"""Adaptations, and the search that applies them to lattices."""
