"""Thin commands; each imports its work only when it runs, to keep --help quick."""
