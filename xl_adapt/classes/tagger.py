"""A CRF that finds class spans, by python-crfsuite."""

import hashlib
import tempfile
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import pycrfsuite

from xl_adapt.classes.features import Features, word_clusters
from xl_adapt.classes.spans import Labelled, spans_of
from xl_adapt.errors import InputError
from xl_adapt.progress import progress
from xl_adapt.storage import atomic_folder, damaged, load_json, save_json

FORMAT, VERSION = "xl-adapt tagger", 1
_HEADER, _WEIGHTS = "tagger.json", "weights.crfsuite"
# Where labels are filled in, these yield to every other class.
_GENERIC = ("ORDINAL", "CARDINAL")
_COMPLETING_SENTENCES = 2000


class Tagger:
    def __init__(self, features: Features, weights: bytes) -> None:
        self.features, self._weights = features, weights  # crfsuite does not copy them
        self._crf = pycrfsuite.Tagger()
        self._crf.open_inmemory(weights)

    def tag(self, tokens: Sequence[str]) -> Labelled:
        return Labelled(tokens, spans_of(self._crf.tag(self.features.of(tokens))) if tokens else ())

    def save(self, folder: Path) -> None:
        check_replaceable(folder)
        with atomic_folder(folder) as scratch:
            (scratch / _WEIGHTS).write_bytes(self._weights)
            header = {
                "format": FORMAT,
                "version": VERSION,
                "sha256": hashlib.sha256(self._weights).hexdigest(),
                "language": self.features.language,
                "clusters": self.features.clusters,
            }
            save_json(scratch / _HEADER, header)

    @classmethod
    def load(cls, folder: Path) -> "Tagger":
        header = load_json(folder / _HEADER) if (folder / _WEIGHTS).is_file() else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise InputError(f"{folder}: not a tagger; make one with xl-adapt classes train")
        if header.get("version") != VERSION:
            raise InputError(f"{folder}: this release reads version {VERSION}; upgrade xl-adapt")
        weights = (folder / _WEIGHTS).read_bytes()
        # crfsuite trusts its file, and would crash on a damaged one.
        if hashlib.sha256(weights).hexdigest() != header.get("sha256"):
            raise damaged(folder / _WEIGHTS, "it is not the file that was saved")
        return cls(Features(header.get("language"), header.get("clusters") or {}), weights)


def check_replaceable(folder: Path) -> None:
    if folder.exists() and {path.name for path in folder.iterdir()} - {_HEADER, _WEIGHTS}:
        raise InputError(f"{folder}: it holds more than a tagger; name a new folder")


def train_tagger(
    sentences: Sequence[Labelled], language: str | None, text: Iterable[Sequence[str]] = ()
) -> Tagger:
    """Word clusters are learned from the sentences and from further ``text``."""
    if not any(sentence.spans for sentence in sentences):
        raise InputError("no sentence has a labelled span to train the tagger on; add some")
    clusters = word_clusters(chain((sentence.tokens for sentence in sentences), text))
    features = Features(language, clusters)
    return _fit(_completed(sentences, features), features)


def _completed(sentences: Sequence[Labelled], features: Features) -> Sequence[Labelled]:
    """A class that a sentence was not labelled for is filled in by a tagger of that class alone."""
    if all(sentence.classes is None for sentence in sentences):
        return sentences
    labels = {span.label for sentence in sentences for span in sentence.spans}
    completed = list(sentences)
    for label in [*sorted(labels - set(_GENERIC)), *(n for n in _GENERIC if n in labels)]:
        covered = [label in (sentence.classes or [label]) for sentence in sentences]
        own = [
            Labelled(sentence.tokens, [span for span in sentence.spans if span.label == label])
            for sentence, is_covered in zip(sentences, covered, strict=True)
            if is_covered
        ]
        tagger = _fit(own[:: 1 + len(own) // _COMPLETING_SENTENCES], features)
        for number in (n for n, is_covered in enumerate(covered) if not is_covered):
            completed[number] = completed[number].with_more(
                tagger.tag(sentences[number].tokens).spans
            )
    return completed


def _fit(sentences: Sequence[Labelled], features: Features) -> Tagger:
    trainer = pycrfsuite.Trainer("lbfgs", verbose=False)
    trainer.set_params(
        {"c1": 0.05, "c2": 0.1, "max_iterations": 40, "feature.possible_transitions": True}
    )
    for sentence in progress(sentences, "Training a tagger", "sentences"):
        trainer.append(features.of(sentence.tokens), sentence.tags())
    with tempfile.TemporaryDirectory() as scratch:
        trainer.train(str(Path(scratch) / _WEIGHTS))
        return Tagger(features, (Path(scratch) / _WEIGHTS).read_bytes())
