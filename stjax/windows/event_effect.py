"""How each kind of event changes the flows. Models read a city without its events."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from stjax.data.series import Event, Series
from stjax.data.spells import Spell, spells_in
from stjax.windows.earlier import observed_mean
from stjax.windows.event_shape import Alignment, Habits, Occurrence, Table, Timing, ratio, shape_of

_LEAST_TO_RESTORE = 0.2  # A place that runs at less says nothing of what it would have done.
_WEEKS_AROUND = (-3, -2, -1, 1, 2, 3)
_TIMES_FOR_DISPERSION = 2000


class Change(NamedTuple):
    """What events do to an ordinary forecast. Each part is [window, step, place, channel]."""

    factor: np.ndarray
    crowd: np.ndarray
    deviation: np.ndarray  # Of the crowd.

    def applied(self, ordinary: np.ndarray, score: float | np.ndarray = 0.0) -> np.ndarray:
        """`score` is the normal score of the quantile that `ordinary` is."""
        return ordinary * self.factor + np.maximum(self.crowd + np.float32(score) * self.deviation, 0)


class _Course(NamedTuple):
    """One occurrence's effect at some of its times."""

    factor: np.ndarray
    crowd: np.ndarray | float = 0.0
    spread: float = 0.0
    hides: np.ndarray | bool = False


class EventEffect(NamedTuple):
    """The tables hold one kind's slots after another's. Their last place stands for any that training lacked.

    Runs of earlier releases have only `kinds` and `factor`, with one slot for each kind.
    """

    kinds: np.ndarray = np.zeros(0, str)
    factor: Table = np.zeros((0, 1, 1), np.float32)
    crowd: Table = np.zeros((0, 1, 1), np.float32)
    hides: Bool[np.ndarray, "slot place channel"] = np.zeros(
        (0, 1, 1), bool
    )  # The crowd is most of the flow.
    alignments: Int[np.ndarray, "kind 2"] = np.zeros((0, 2), int)
    spread: Float[np.ndarray, " kind"] = np.zeros(0, np.float32)  # Of a crowd's size, as a share of it.

    @classmethod
    def fit(cls, training: Series) -> "EventEffect":
        """Compares each event with the same times in nearby weeks that had none."""
        spells = [spell for spell in spells_in(training) if spell.start < len(training)]
        if all(spell.event.factor is not None for spell in spells):
            return cls()
        values, clock = cls().ordinary(training).values, training.clock
        week = 1 if clock.is_coarse else 7 * clock.steps_per_day  # Months are compared with nearby months.
        quiet, occurrences = values.copy(), defaultdict(list)
        for spell in spells:
            quiet[spell.start : spell.stop, spell.places] = np.nan
        for spell in (spell for spell in spells if spell.event.factor is None):
            times, places = _observed_times(spell, training), slice(*spell.places.indices(quiet.shape[1]))
            usual = observed_mean(_rows(quiet[:, places], times + weeks * week) for weeks in _WEEKS_AROUND)
            actual, timing = values[times, places] + 0 * usual, _timing(spell, training, times)
            if not np.isnan(actual).all():
                occurrence = Occurrence(spell.start, timing, places, actual, usual + 0 * actual)
                occurrences[spell.event.kind].append(occurrence)
        if not occurrences:
            return cls()
        habits = _habits(values, quiet, week)
        alignments, *tables, spread = zip(
            *(shape_of(own, habits) for own in occurrences.values()), strict=True
        )
        factor, crowd, usual = (np.concatenate(parts, dtype=np.float32) for parts in tables)
        hides = crowd > factor * np.abs(usual)
        return cls(
            np.array(list(occurrences)), factor, crowd, hides, np.array(alignments), np.array(spread, "f4")
        )

    def knows(self, event: Event) -> bool:
        return event.factor is not None or event.kind in self.kinds

    def ordinary(self, series: Series) -> Series:
        """The series as it would have been without its events; NaN where that can't be told."""
        if not series.events:
            return series
        values = series.values.copy()
        courses = [
            (values[spell.start : spell.stop, spell.places], self._course(spell, series, times))
            for spell in self._known(series)
            if len(times := _observed_times(spell, series))
        ]
        for during, course in courses:
            during -= np.where(course.hides, np.nan, np.clip(during, 0, course.crowd))
        for during, course in courses:
            during /= np.where(course.factor >= _LEAST_TO_RESTORE, course.factor, np.nan)
        return dataclasses.replace(series, values=values, events=())

    def at(self, series: Series, times: Int[np.ndarray, "window step"]) -> Change:
        factor, left = np.ones((2, *times.shape, *series.values.shape[1:]), np.float32)
        crowd, deviation = np.zeros((2, *factor.shape), np.float32)
        for spell in self._known(series):
            if (during := (times >= spell.start) & (times < spell.stop)).any():
                course, cells = self._course(spell, series, times[during]), (during, spell.places)
                factor[cells] *= course.factor
                left[cells] *= np.minimum(course.factor, 1)  # No crowd comes to a closed station.
                crowd[cells] += course.crowd
                deviation[cells] += course.crowd * course.spread
        return Change(factor, crowd * left, deviation * left)

    def _known(self, series: Series) -> Iterator[Spell]:
        return (spell for spell in spells_in(series) if self.knows(spell.event))

    def _course(self, spell: Spell, series: Series, times: Int[np.ndarray, " time"]) -> _Course:
        if spell.event.factor is not None:
            return _Course(np.array(spell.event.factor, np.float32))
        kind = self.kinds.tolist().index(spell.event.kind)
        places = np.minimum(np.arange(len(series.places)), self.factor.shape[1] - 1)[spell.places]
        if not len(self.alignments):
            return _Course(self.factor[kind, places])
        slots = Alignment(*self.alignments[kind]).slots(_timing(spell, series, times))
        cells = np.ix_(self.alignments[:kind].prod(axis=1).sum() + slots, places)
        return _Course(self.factor[cells], self.crowd[cells], self.spread[kind], self.hides[cells])


def _observed_times(spell: Spell, series: Series) -> Int[np.ndarray, " time"]:
    return np.arange(spell.start, min(spell.stop, len(series)))


def _timing(spell: Spell, series: Series, times: Int[np.ndarray, " time"]) -> Timing:
    clock, per_day = series.clock, series.clock.steps_per_day
    first = int(clock.index_of(np.datetime64(spell.event.start, "s")))  # It may precede the series.
    return Timing(times - first, spell.stop - first, clock.slot_of_week(times) % per_day, per_day)


def _rows(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    inside = (times >= 0) & (times < len(values))
    return np.where(inside[:, None, None], values[np.where(inside, times, 0)], np.nan)


def _habits(values: np.ndarray, quiet: np.ndarray, week: int) -> Habits:
    times = np.random.default_rng(0).permutation(len(quiet))[:_TIMES_FOR_DISPERSION]
    now, before = quiet[times], _rows(quiet, times - week)
    dispersion = ratio(np.nansum((now - before) ** 2, axis=0), np.nansum(abs(now) + abs(before), axis=0))
    level = ratio(np.nansum(np.abs(values), axis=0), np.count_nonzero(~np.isnan(values), axis=0))
    return Habits(*(np.concatenate([own, own.mean(axis=0, keepdims=True)]) for own in (level, dispersion)))
