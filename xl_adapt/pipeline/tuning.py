"""Choosing every weight by its errors on the dev set."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from xl_adapt.errors import InputError
from xl_adapt.lm.backoff import BackoffLm
from xl_adapt.methods.base import Resources
from xl_adapt.methods.knobs import Knob
from xl_adapt.methods.registry import BASELINE, METHODS, reads_source
from xl_adapt.pipeline.model import Model
from xl_adapt.pipeline.optimizer import Key, Optimizer, Point
from xl_adapt.pipeline.settings import SCALE_KNOBS, MethodSettings, inherited, knobs_of
from xl_adapt.pipeline.stories import StoryDecoder
from xl_adapt.progress import log, progress
from xl_adapt.scoring.alignment import align, align_ids, comparable_ids
from xl_adapt.scoring.error_rates import percent
from xl_adapt.search.adaptation import Adaptation
from xl_adapt.search.decoding import Scales, best_arcs, best_words, language_scores
from xl_adapt.search.expansion import Expansion
from xl_adapt.text.manifests import Stories, read_references

Pinned = Mapping[str, Mapping[str, Any]]

_SCALES = ""  # the group of lm_scale and word_penalty
_LM_SCALE, _WORD_PENALTY = (_SCALES, "lm_scale"), (_SCALES, "word_penalty")
_FUSION = (_SCALES, "fusion")
# Recognisers differ by orders of magnitude in how they scale acoustic scores.
_ROUGH_LM_SCALES = [2.0**power for power in sorted(range(-5, 8), key=abs)]


@dataclass
class _Example:
    """A dev utterance, expanded once and scored many times."""

    position: int  # in its story
    has_source: bool
    reference: list[str]
    expansion: Expansion
    wider: dict[tuple[BackoffLm, ...], Expansion] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._said, self._heard = comparable_ids(self.reference, self.expansion.lattice.words)

    def scored(self, adaptation: Adaptation) -> tuple[Expansion, np.ndarray]:
        expansion = self.expansion
        if others := tuple(adaptation.ngram_models):
            if others not in self.wider:
                self.wider = {others: expansion.widened(others)}
            expansion = self.wider[others]
        return expansion, language_scores(expansion, adaptation)

    def errors(self, expansion: Expansion, scores: np.ndarray, scales: Scales) -> int:
        if expansion.assembly:  # its labels do not spell the words that the LM lacks
            return np.count_nonzero(align(self.reference, best_words(expansion, scores, scales)))
        arcs = expansion.graph.origins[best_arcs(expansion, scores, scales)]
        labels = expansion.lattice.labels[arcs]
        return np.count_nonzero(align_ids(self._said, self._heard[labels[labels > 0]]))


_DevStory = tuple[StoryDecoder, list[_Example]]


def tune(resources: Resources, names: Sequence[str], dev: Path | None, pinned: Pinned) -> Model:
    """Tune the methods in order; the baseline comes first, and parts before their joins."""
    methods: dict[str, MethodSettings] = {}
    model = Model(resources, methods)
    stories = _load(model, dev) if dev else []
    for name in names:
        # A story without hypotheses takes the baseline's best paths, known only by now.
        if BASELINE in methods and len(methods) == 1:
            stories = [(StoryDecoder(model, old.utterances), rest) for old, rest in stories]
        usable = [
            (decoder, [e for e in examples if e.has_source or not reads_source(name)])
            for decoder, examples in stories
        ]
        tuner = _Tuner(name, [story for story in usable if story[1]], methods, pinned)
        methods[name] = tuner.run()
        log.info(_describe(name, methods[name]))
    return model


def _load(model: Model, dev: Path) -> list[_DevStory]:
    references, stories, problems = read_references(dev), [], []
    for utterances in progress(Stories(dev), "Expanding dev lattices", "stories"):
        decoder, examples = StoryDecoder(model, utterances), []
        for position, utterance in enumerate(utterances):
            if expansion := decoder.expansion(position):
                has_source = utterance.source_text is not None
                examples.append(_Example(position, has_source, references[utterance.id], expansion))
            else:
                problems.append(f"{utterance.id}: {decoder.problems[position]}")
        stories.append((decoder, examples))
    if len(problems) == len(references):
        raise InputError(f"{dev}: no lattice to tune on; the first problem is {problems[0]}")
    for problem in problems:
        log.warning(f"Left out of tuning: {problem}")
    return stories


class _Tuner:
    def __init__(
        self,
        name: str,
        stories: Sequence[_DevStory],
        known: Mapping[str, MethodSettings],
        pinned: Pinned,
    ) -> None:
        self._name, self._stories = name, stories
        self._start = inherited(name, known)
        self._baseline = known.get(BASELINE)
        self._pins = {
            (part, key): value
            for part, knobs in knobs_of(name).items()
            for key, value in pinned.get(part, {}).items()
            if key in knobs
        } | {(_SCALES, k): v for k, v in pinned.get(name, {}).items() if k in SCALE_KNOBS}
        lattices = (e.expansion.lattice for _, examples in stories for e in examples)
        self._keeps_scores = any(lattice.lm_scores is None for lattice in lattices)
        self._scored_for: object = None
        self._scored: list[tuple[_Example, Expansion, np.ndarray, bool]] = []

    def run(self) -> MethodSettings:
        groups = {_SCALES: asdict(self._start.scales), **self._start.parts}
        point: Point = {(g, k): v for g, values in groups.items() for k, v in values.items()}
        point = {**point, **self._pins}
        if not self._stories:
            return self._settings(point)
        with progress(None, f"Tuning {self._name}", "trials") as bar:

            def objective(trial: Point) -> int:
                bar.update()
                return self._errors(self._settings(trial))

            if self._baseline is None and _LM_SCALE not in self._pins:
                point = min(({**point, _LM_SCALE: s} for s in _ROUGH_LM_SCALES), key=objective)
            # lm_scale has no default worth trusting: it depends on the recogniser.
            trusted = [key for key in point if key not in (_LM_SCALE, _FUSION)]
            optimizer = Optimizer(objective, self._free_knobs(point), trusted)
            point = optimizer.minimize(point)
            if self._keeps_scores and self._baseline and _LM_SCALE not in self._pins:
                point = min(point, {**point, _LM_SCALE: 0.0}, key=optimizer.value)
            words = sum(len(e.reference) for _, examples in self._stories for e in examples)
            wer = percent(int(optimizer.value(point)), words)
        return replace(self._settings(point), dev_wer=wer)

    def _free_knobs(self, point: Point) -> dict[Key, Knob]:
        groups = {**knobs_of(self._name), _SCALES: SCALE_KNOBS}
        knobs = {(g, k): knob for g, members in groups.items() for k, knob in members.items()}
        penalty_step = (point[_LM_SCALE] or 1) / 4
        knobs[_WORD_PENALTY] = replace(SCALE_KNOBS["word_penalty"], step=penalty_step)
        if not self._keeps_scores:
            del knobs[_FUSION]
        return {key: knob for key, knob in knobs.items() if key not in self._pins}

    def _settings(self, point: Point) -> MethodSettings:
        def group(name: str) -> dict[str, Any]:
            return {key: value for (owner, key), value in point.items() if owner == name}

        parts = {}
        for name in self._start.parts:
            instances = [decoder.method(name) for decoder, _ in self._stories]
            estimated = METHODS[name].estimate(instances, group(name))
            free = {key: value for key, value in estimated.items() if (name, key) not in self._pins}
            parts[name] = {**group(name), **free}
        return MethodSettings(Scales(**group(_SCALES)), parts)

    def _errors(self, settings: MethodSettings) -> int:
        if settings.parts != self._scored_for:
            self._scored_for, self._scored = settings.parts, []
            for decoder, examples in self._stories:
                adaptations = decoder.adaptations(settings)
                for example in examples:
                    adaptation = adaptations[example.position]
                    self._scored.append((example, *example.scored(adaptation), adaptation.is_empty))
        unadapted = (self._baseline or settings).scales
        return sum(
            example.errors(expansion, scores, unadapted if is_empty else settings.scales)
            for example, expansion, scores, is_empty in self._scored
        )


def _describe(name: str, settings: MethodSettings) -> str:
    values = {k: v for k, v in asdict(settings.scales).items() if v or k != "fusion"}
    for part, knobs in knobs_of(name).items():
        own = settings.parts[part]
        for key, knob in knobs.items():
            if getattr(knob, "when", {}).items() <= own.items():
                values[key if part == name else f"{part}.{key}"] = own[key]
    outcome = (
        "not tuned, for want of dev utterances that suit it"
        if settings.dev_wer is None
        else f"dev WER {settings.dev_wer:.2f}"
    )
    return f"{name}: {outcome}; " + ", ".join(f"{key} {value}" for key, value in values.items())
