"""The course of one kind of event at each place, estimated from its occurrences.

An event multiplies the usual flow by 1 + gain. Where the gain is positive it also adds gain × base, a crowd
that comes however quiet the hour. A small base makes the effect a factor, and a large one makes it a sum.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Table = Float[np.ndarray, "slot place channel"]

_BASES = (1.0, 0.1, 10.0)  # In each place's mean flows. The first holds until occurrences show otherwise.
_MOST_DAYS = 5  # The two first days, the two last, and all between.
_FOLDS, _CLEARLY_BETTER = 5, 0.9
_CITY_NOISE = 0.1  # The share by which all places move together, as in a shower.
# Squared misses, in variances: a mean that noise may well reach, and a single one that it hardly does.
_BY_CHANCE, _FAR_OUT = 1.5, 9
_GOES_ALONG = 4  # The evidence, in variances, that is granted for a place sharing the others' shape.
_USUAL_SPREAD = 0.3  # Of a crowd's size, from one occurrence to the next.


class Timing(NamedTuple):
    """When some intervals lie in their occurrence."""

    step: Int[np.ndarray, " time"]  # 0 is its first.
    length: int
    time_of_day: Int[np.ndarray, " time"]
    per_day: int

    @property
    def days(self) -> int:
        return max(round(self.length / self.per_day), 1)


class Alignment(NamedTuple):
    """Which intervals of different occurrences are alike, and so share a slot."""

    parts: int
    per_part: int  # With 1 a part is an interval. Otherwise it is a day, with a slot for each time of day.

    def slots(self, timing: Timing) -> Int[np.ndarray, " time"]:
        if self.per_part == 1:
            return self._from_nearer_end(timing.step, timing.length)
        day = np.minimum(timing.step // timing.per_day, timing.days - 1)
        return self._from_nearer_end(day, timing.days) * self.per_part + timing.time_of_day

    def _from_nearer_end(self, part: np.ndarray, length: int) -> np.ndarray:
        """Crowds come at the start and leave at the end, so it is the middle that stretches."""
        early = np.minimum(part, (self.parts - 1) // 2)
        return np.where(2 * part < length, early, np.maximum(self.parts - length + part, self.parts // 2))


class Occurrence(NamedTuple):
    start: int
    timing: Timing
    places: slice
    # Each is NaN where the other is.
    actual: Float[np.ndarray, "time place channel"]
    usual: Float[np.ndarray, "time place channel"]


class Habits(NamedTuple):
    """Of each place, and last of a typical one."""

    level: Float[np.ndarray, "place channel"]
    dispersion: Float[np.ndarray, "place channel"]  # An ordinary reading's variance over its mean.


class Shape(NamedTuple):
    alignment: Alignment
    factor: Table
    crowd: Table
    usual: Table
    spread: float = _USUAL_SPREAD


def shape_of(occurrences: Sequence[Occurrence], habits: Habits) -> Shape:
    """With the alignment and the base that best foretell each occurrence from the others."""
    forms = list(itertools.product(_alignments([each.timing for each in occurrences]), _BASES))
    starts = sorted({each.start for each in occurrences})
    if len(starts) == 1:
        return _fitted(occurrences, habits, *forms[0])
    folds = [set(starts[first::_FOLDS]) for first in range(min(len(starts), _FOLDS))]

    def squared_error(alignment: Alignment, base: float) -> float:
        total = 0.0
        for fold in folds:
            shape = _fitted([each for each in occurrences if each.start not in fold], habits, alignment, base)
            for each in (each for each in occurrences if each.start in fold):
                cells = alignment.slots(each.timing), each.places
                total += np.nansum((each.usual * shape.factor[cells] + shape.crowd[cells] - each.actual) ** 2)
        return total

    errors = np.array([squared_error(*form) for form in forms])
    best = int(np.argmax(_CLEARLY_BETTER * errors <= errors.min()))
    flows = np.concatenate([each.actual.ravel() for each in occurrences])
    seen = min(ratio(errors, np.nansum(flows**2))[best], 1)
    spread = np.sqrt(np.average([seen, _USUAL_SPREAD**2], weights=[len(starts) - 1, 1]))
    return _fitted(occurrences, habits, *forms[best])._replace(spread=spread)


def ratio(above: np.ndarray, below: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    return np.where(below > 0, above / np.where(below > 0, below, 1), otherwise)


def _alignments(timings: Sequence[Timing]) -> list[Alignment]:
    """The likelier first. A match keeps to its kick-off, and a strike of whole days to the clock."""
    longest = max(timings, key=lambda timing: timing.length)
    by_clock = Alignment(1, longest.per_day)
    if 24 * longest.length < 23 * longest.per_day:  # A day may have 23 hours.
        return [Alignment(longest.length, 1), by_clock]
    return list(dict.fromkeys([Alignment(min(longest.days, _MOST_DAYS), longest.per_day), by_clock]))


def _fitted(occurrences: Sequence[Occurrence], habits: Habits, alignment: Alignment, bases: float) -> Shape:
    """From all places to each one, and from a flat gain to each slot's, as far as the noise allows."""
    sums = np.zeros((3, alignment.parts * alignment.per_part, *habits.level.shape))
    for each in occurrences:
        known = ~np.isnan(each.actual)
        for total, part in zip(sums, (known, each.actual, each.usual), strict=True):
            np.add.at(total[:, each.places], alignment.slots(each.timing), np.where(known, part, 0))
    (count, actual, usual), base = sums, bases * habits.level

    def noise(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return habits.dispersion * (np.abs(one) + np.abs(other)) / 2

    whole, whole_usual, whole_base = actual.sum(axis=0), usual.sum(axis=0), count.sum(axis=0) * base
    shared = _gain(*(part.sum(axis=0) for part in (whole, whole_usual, whole_base)))
    expected = _flow(shared, whole_usual, whole_base)
    own = expected + (whole - expected) * _trust(whole - expected, noise(whole, expected))
    flat = np.where(count.any(axis=0), _gain(own, whole_usual, whole_base), shared)

    # How the other places departed from their flat gains, and how far each place goes along with them.
    expected = _flow(flat, usual, count * base)
    miss, variance = actual - expected, noise(actual, expected)
    their_miss, their_flow, their_variance = (
        part.sum(axis=1, keepdims=True) - part for part in (miss, expected, variance)
    )
    their_variance += (_CITY_NOISE * their_flow) ** 2
    swing = ratio(their_miss * _trust(their_miss, their_variance), their_flow)
    weighted = ratio(swing * expected, variance)
    agreement, evidence = (weighted * miss).sum(axis=0), (weighted * swing * expected).sum(axis=0)
    swing *= np.clip((agreement + _GOES_ALONG) / (evidence + _GOES_ALONG), 0, 2)

    expected *= np.maximum(1 + swing, 0)
    surprise = ratio(actual - expected, count) * _trust(actual - expected, noise(actual, expected))
    busyness = ratio(usual.sum(axis=1), (count * habits.level).sum(axis=1), 1.0)[:, None]
    usual = ratio(usual, count, busyness * habits.level)
    gain = _gain(_flow(flat, usual, base) * np.maximum(1 + swing, 0) + surprise, usual, base)
    for channel, is_seen in enumerate(count.any(axis=1).T):  # Hours that no occurrence had get no peak.
        gain[~is_seen, :, channel] = np.median(gain[is_seen, :, channel], axis=0) if is_seen.any() else 0
    return Shape(alignment, 1 + gain, np.maximum(gain, 0) * base, usual)


def _flow(gain: np.ndarray, usual: np.ndarray, base: np.ndarray) -> np.ndarray:
    return usual + gain * (usual + base * (gain > 0))


def _gain(flow: np.ndarray, usual: np.ndarray, base: np.ndarray) -> np.ndarray:
    return np.maximum(ratio(flow - usual, usual + base * (flow > usual)), -1)


def _trust(miss: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The share of each miss that is no noise, all of one far out, or as much as is so along axis 0."""
    size = ratio(miss**2, variance)
    typical = ratio(np.minimum(size, _FAR_OUT).sum(axis=0), np.count_nonzero(variance > 0, axis=0))
    noise = np.minimum(_BY_CHANCE / np.maximum(typical, _BY_CHANCE), (_FAR_OUT / np.maximum(size, 1)) ** 2)
    return np.where(variance > 0, 1 - noise, 1)
