"""Adaptation methods, one a file: each turns a story into Adaptations."""
