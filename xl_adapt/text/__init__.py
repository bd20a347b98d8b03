"""Decoding of files, tokens, vocabularies and corpora."""
