"""Minimising a noisy step function, such as an error count, over endless grids."""

import math
from collections.abc import Callable, Container, Iterator, Mapping
from itertools import combinations
from statistics import fmean
from typing import Any

from xl_adapt.methods.knobs import Choice, Knob, Number

Key = tuple[str, str]  # the group, and the setting's name in it
Point = Mapping[Key, Any]
Direction = Mapping[Key, int]

_ROUNDS = 4
_STEP_PRICE = 0.2  # in units of _chance
_LONGEST_LINE = 200


class Optimizer:
    """Line searches along each setting, and along pairs of them, which often trade off.

    A line is followed for as long as its best stretch is at the edge. Each point on it is
    averaged with its neighbours, so that a broad valley wins over a lucky dip. And a step
    away from a trusted default has a price, so that a small dev set cannot lead far astray.
    """

    def __init__(
        self,
        objective: Callable[[Point], float],
        knobs: Mapping[Key, Knob],
        trusted: Container[Key] = (),
    ) -> None:
        """Settings that are in the points but not in ``knobs`` stay as they are."""
        self._trusted = trusted
        self._objective = objective
        self._knobs = knobs
        self._known: dict[tuple[Any, ...], float] = {}

    def value(self, point: Point) -> float:
        key = tuple(point.values())
        if key not in self._known:
            self._known[key] = self._objective(point)
        return self._known[key]

    def _cost(self, point: Point) -> float:
        errors = self.value(point)
        steps = sum(
            knob.steps_from_default(point[key])
            for key in self._numbers(point)
            if key in self._trusted and isinstance(knob := self._knobs[key], Number)
        )
        return errors + _STEP_PRICE * _chance(errors) * steps

    def minimize(self, point: Point) -> Point:
        for round_number in range(_ROUNDS):
            before = point
            point = self._along_each(point, list(self._numbers(point)))
            for key, knob in self._knobs.items():
                if isinstance(knob, Choice) and round_number < 2:
                    point = self._choose(point, key, knob)
            for first, second in combinations(self._numbers(point), 2):
                for sign in (1, -1):
                    point = self._line(point, {first: 1, second: sign}, reach=2)
            if point == before:
                break
        return self._along_each(point, list(self._numbers(point)))

    def _numbers(self, point: Point) -> Iterator[Key]:
        for (group, name), knob in self._knobs.items():
            if (
                isinstance(knob, Number)
                and knob.step
                and all(point[group, other] == value for other, value in knob.when.items())
            ):
                yield group, name

    def _along_each(self, point: Point, keys: list[Key]) -> Point:
        for key in keys:
            point = self._line(point, {key: 1}, reach=4)
        return point

    def _choose(self, point: Point, key: Key, knob: Choice) -> Point:
        """Compare the options, each with its group's numbers at their best.

        The default stays unless another wins by more than chance.
        """
        candidates = []
        for option in knob.options:
            candidate = {**point, key: option}
            own = [other for other in self._numbers(candidate) if other[0] == key[0]]
            candidates.append(self._along_each(candidate, own))
        shared = [other for other in self._numbers(point) if other[0] != key[0]]

        def surroundings(candidate: Point) -> float:
            near = [self._moved(candidate, {other: 1}, s) for other in shared for s in (1, -1)]
            return fmean(map(self._cost, [candidate, *near]))

        default, best = candidates[0], min(candidates, key=surroundings)
        return best if _clearly_less(surroundings(best), surroundings(default)) else default

    def _line(self, point: Point, direction: Direction, reach: int) -> Point:
        def at(steps: int) -> float:
            return self._cost(self._moved(point, direction, steps))

        def smoothed(steps: int) -> tuple[float, float]:
            return at(steps - 1) + 2 * at(steps) + at(steps + 1), abs(steps)

        low, high = 1 - reach, reach - 1
        while True:
            best = min(range(low, high + 1), key=smoothed)
            if low < best < high or high - low > _LONGEST_LINE:
                break
            low, high = min(low, best - 1), max(high, best + 1)
        # Next to a cliff, the average can prefer a point that is plainly worse.
        if _clearly_less(at(0), at(best)):
            return point
        return self._moved(point, direction, best)

    def _moved(self, point: Point, direction: Direction, steps: int) -> Point:
        moved = dict(point)
        for key, sign in direction.items():
            knob = self._knobs[key]
            if steps and isinstance(knob, Number):
                moved[key] = knob.moved(point[key], sign * steps)
        return moved


def _chance(errors: float) -> float:
    """Similar systems differ in about a tenth of their errors, and luck is the root of that."""
    return math.sqrt(errors / 10)


def _clearly_less(errors: float, other_errors: float) -> bool:
    return errors < other_errors - _chance(errors)
