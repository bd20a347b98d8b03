"""``best-story`` and ``best-source``: many kinds of evidence, weighed together on dev."""
