"""Finds broken counters and closures. Where a reading could be real, it is taken to be."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Bool, Float

from stjax.data.cleaning.city import City
from stjax.data.cleaning.quantities import quantities
from stjax.data.cleaning.status import HIGH_SENTINELS, NEGATIVE_SENTINELS, Status, Statuses
from stjax.data.cleaning.stretches import WEEKS_AROUND, Means, Rows, Runs, usual_steps
from stjax.data.series import Series

CLOSED_DAYS = 7
NEXT_TO_NOTHING = 0.03  # Of a place's usual peak. A closed street still sees a few workers.
LIVELY = 30  # Where fewer would be usual in a stretch, none is no surprise.
NEAR_ZERO = 0.15  # Of a level's usual peak.
CITY_FALL = 0.4  # When the other places run at less, something happened to the city.
SPIKE = 8  # Times the usual peak.
LONGEST_SPIKE = 2  # More high readings in a row are a surge.
COACH_PARTY = 50  # It can bring this many to the quietest place.
# How unlikely a run of one value must be, as -log(chance). Levels have idle spells that counts don't.
SURPRISE = {"count": 10.5, "level": 25, None: 14}
JUMP = 0.6  # The share of that which a jump into or out of the run stands for.

_VALUES_AT_ONCE = 500_000


def judge(series: Series) -> Statuses:
    """The status of each reading. A raw series has only `OK` and `MISSING`."""
    status = np.isnan(series.values).view(np.uint8)
    status *= np.uint8(Status.MISSING)
    if series.recipe.raw:
        return status
    index, share = series.partial
    status[index] = np.where((share != 1) & (status[index] == Status.OK), Status.PARTIAL, status[index])
    if len(series) < 8:
        return status
    at_once = max(_VALUES_AT_ONCE // len(series), 1)
    for channel, quantity in enumerate(quantities(series)):
        city = City(series, channel, quantity)
        blocks = [slice(first, first + at_once) for first in range(0, len(series.places), at_once)]
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            list(pool.map(functools.partial(_judge_block, city, status[:, :, channel]), blocks))
        if _ends_in_progress(city, status[:, :, channel]):
            status[-1, status[-1, :, channel] == Status.OK, channel] = Status.PARTIAL
    return status


def _judge_block(city: City, status: np.ndarray, places: slice) -> None:
    _Counters(city, places, status[:, places].T).judge()


def _ends_in_progress(city: City, status: np.ndarray) -> bool:
    """A table's last interval that is low everywhere, after an ordinary one, was exported before its end."""
    recipe, length = city.series.recipe, len(city.values)
    least = (1 if city.is_coarse else 2) * city.period + 2
    if recipe.kind != "readings" or recipe.step or city.quantity != "count" or length < least:
        return False
    ends = np.arange(length - 1, 0, -city.period)[: WEEKS_AROUND + 1]
    at = np.stack([ends, ends - 1])
    whole = (status[at] == Status.OK).all(axis=(0, 1))
    (last, *usual), (before, *usual_before) = city.values[at][..., whole].sum(axis=2)
    is_low = last < min(0.7 * min(usual), min(usual) - 4 * np.sqrt(min(usual)))
    if (
        not is_low
        or before < 0.85 * min(usual_before)
        or last >= 0.7 * before * min(usual) / max(min(usual_before), 1)
    ):
        return False
    return not (city.days_off[-1] or city.events(slice(None))[:, -1].any())


class _Counters:
    """Some places of one channel. `rows` loses each fault as it is found, so that none hides the next."""

    def __init__(self, city: City, places: slice, status: np.ndarray) -> None:
        self.city, self.places, self.status = city, places, status
        self.rows = np.array(city.values[:, places].T, order="C")
        self.peak, self.unit, self.length = city.peak[places], city.unit[places], len(city.values)
        if city.series.coverage is not None:
            self.rows[status == Status.PARTIAL] = np.nan

    def judge(self) -> None:
        if self.city.series.recipe.counts:  # Trips come from no sensor.
            self._closures()
            return
        self._sentinels()
        self._closures()
        runs = Runs.of(self.rows)
        self._stuck(runs.where(runs.value != 0))
        self._zeros(runs.where(runs.value == 0))
        self._spikes()

    def _mark(self, place: int | np.integer, where: slice | np.ndarray, status: Status) -> None:
        found = np.arange(self.length)[where]
        found = found[~np.isnan(self.rows[place, found])]
        self.status[place, found], self.rows[place, found] = status, np.nan

    @functools.cached_property
    def _events(self) -> Bool[np.ndarray, "place time"]:
        return self.city.events(self.places)

    @functools.cached_property
    def _others(self) -> Rows:
        return self.city.others(self.places)

    def _sentinels(self) -> None:
        for place in np.flatnonzero((self.rows < 0).any(axis=1)):
            row = self.rows[place]
            codes = np.unique(row[row < 0])
            is_lone_code = len(codes) == 1 and codes[0] in NEGATIVE_SENTINELS and np.nanmax(row) >= 10
            if is_lone_code or self.city.quantity == "count":
                self._mark(place, row < 0, Status.SENTINEL)
        highest = np.fmax.reduce(self.rows, axis=None, initial=0)
        for code in (code for code in HIGH_SENTINELS[::-1] if code <= highest):
            for place in np.flatnonzero((self.rows == code).any(axis=1)):
                row = self.rows[place]
                others = row[(row != code) & ~np.isnan(row)]
                stands_alone = np.count_nonzero(np.abs(others - code) < 0.2 * code) <= 2 * (code > 999)
                if stands_alone and (np.mean(others > code) < 0.01 if others.any() else code > 999):
                    self._mark(place, row == code, Status.SENTINEL)

    def _closures(self) -> None:
        if self.city.is_coarse:  # Any zero lasts a week or more, but one that comes each year is a season.
            runs = Runs.of(self.rows)
            self._zeros(runs.where(runs.value == 0), Status.CLOSED)
            return
        day, week = self.city.day, CLOSED_DAYS * self.city.day
        faint = np.abs(self.rows) <= NEXT_TO_NOTHING * self.peak[:, None]
        days = faint | np.isnan(self.rows)
        days = days[:, : self.length // day * day].reshape(len(days), -1, day).all(axis=2)
        for place in np.flatnonzero(days.sum(axis=1) >= CLOSED_DAYS - 1):
            row, lively = self.rows[place], LIVELY * self.unit[place]
            raised = np.flatnonzero(~faint[place] & ~np.isnan(row))
            edges = np.concatenate([[-1], raised, [self.length]])
            for at in np.flatnonzero(np.diff(edges) > week):
                zeros = edges[at] + 1 + np.flatnonzero(row[edges[at] + 1 : edges[at + 1]] == 0)
                if not len(zeros) or (stop := zeros[-1] + 1) - (start := zeros[0]) < week:
                    continue
                beside = max(np.nansum(row[max(start - week, 0) : start]), np.nansum(row[stop : stop + week]))
                if beside >= lively and len(zeros) >= max(week / 3, faint[place, start:stop].sum() / 2):
                    self._mark(place, slice(start, stop), Status.CLOSED)

    def _stuck(self, every: Runs) -> None:
        least = SURPRISE[self.city.quantity]
        # First, those that would be unlikely enough if each repeat were as rare as one can be.
        rarest = np.log(np.clip(self.peak / np.maximum(self.unit, 1e-30), 3, 1e3))[every.place]
        rarest = np.maximum(rarest, np.log(np.abs(every.value)) / 2 + 1)
        runs = every.where((every.size - 1) * rarest >= min(least, SURPRISE[None]))
        if not len(runs.place):
            return
        resolution = self.city.resolution[self.places][runs.place]
        moves, step = usual_steps(self.rows, runs, self.city.period)
        by_chance = 1 / (1 + 2 * step / resolution)
        if self.city.quantity == "count":  # No count is steadier than a Poisson one.
            poisson = 0.4 * resolution / np.sqrt(np.abs(runs.value))
            by_chance = np.where(runs.value < 10, poisson, np.fmin(by_chance, poisson))
            moves = np.nan_to_num(moves, nan=self.length < 2 * self.city.period)
        surprise = (runs.size - 1) * -np.log(np.clip(np.maximum(1 - moves, by_chance), 1e-3, 1))
        if self.city.quantity == "count":
            runs, surprise = runs.where(surprise >= least / 2), surprise[surprise >= least / 2]
            # At a value that is itself far from the usual, fewer repeats are enough.
            ratio = Means(self.rows, runs.place).against_usual(runs, self.city.period)
            is_odd = ((ratio < 1 / 3) | (ratio > 3)) & (runs.value >= 10) & (runs.size > 3)
            self._mark_runs(runs.where(is_odd | (surprise >= least)), Status.STUCK)
            return
        # A level that idles goes on from where it was. One that was frozen jumps.
        jumps = self._jumps(runs) > (3 * (step + resolution) + 0.05 * self.peak[runs.place])[:, None]
        jumps &= (runs.span >= self.city.day / 12)[:, None]
        is_suspect = surprise + JUMP * least * jumps.sum(axis=1) >= least
        runs, has_jumped = runs.where(is_suspect), jumps.any(axis=1)[is_suspect]
        is_real = self._are_at_a_bound(runs) | (self._have_a_reason(runs, every) & ~has_jumped)
        self._mark_runs(runs.where(~is_real), Status.STUCK)

    def _jumps(self, runs: Runs) -> Float[np.ndarray, "run 2"]:
        """From the reading before each run, and to the one after it."""
        edges = np.stack([runs.start - 1, runs.stop], axis=1)
        beside = self.rows[runs.place[:, None], edges % self.length]
        return np.where((edges >= 0) & (edges < self.length), np.abs(beside - runs.value[:, None]), np.nan)

    def _zeros(self, every: Runs, status: Status = Status.ZEROS) -> None:
        day, period = self.city.day, self.city.period
        runs = every.where(every.size * self.peak[every.place] >= LIVELY * self.unit[every.place])
        own = Means(self.rows, runs.place)
        expected = own.usual(runs, period) * runs.size / self.unit[runs.place]
        runs, expected = runs.where(expected >= LIVELY), expected[expected >= LIVELY]
        if not len(runs.place):
            return
        before = runs._replace(start=runs.start - day, stop=runs.start)
        after = runs._replace(start=runs.stop, stop=runs.stop + day)
        beside = np.fmax(own.against_usual(before, period), own.against_usual(after, period))
        city = Means(self._others, runs.place).against_usual(runs, period)
        expected = expected * np.fmin(np.fmin(beside, city), 1)
        is_fault = (expected >= LIVELY) & ~(city < CITY_FALL)
        if self.city.quantity == "level":  # It is never used up, so staying near zero is no surprise.
            is_fault &= expected / runs.size * self.unit[runs.place] >= NEAR_ZERO * self.peak[runs.place]
        runs = runs.where(is_fault)
        if self.city.quantity != "count":
            # Free spaces can stay at zero for days, but a car park that is empty all day is shut or broken.
            can_last = self._fall_by_day(runs.place) | (runs.span <= day / 2) | (day == 1)
            runs = runs.where(~(can_last & self._are_at_a_bound(runs)))
        self._mark_runs(runs.where(~self._have_a_reason(runs, every)), status)

    def _fall_by_day(self, places: np.ndarray) -> Bool[np.ndarray, " place"]:
        hour = self.city.hour
        night, noon = (self.rows[:, (hour >= first) & (hour < first + 6)] for first in (0, 10))
        return (np.nansum(night, axis=1) > np.nansum(noon, axis=1))[places]

    def _are_at_a_bound(self, runs: Runs) -> Bool[np.ndarray, " run"]:
        """At the highest or lowest of the weeks around, and reached by degrees or at other times too."""
        reach = np.unique(np.linspace(0, 2 * self.city.period, 150).astype(int))
        at = np.hstack([runs.start[:, None] - 1 - reach, runs.stop[:, None] + reach])
        around = self.rows[runs.place[:, None], np.clip(at, 0, self.length - 1)]
        around[(at < 0) | (at >= self.length)] = np.nan
        ranks = np.maximum(np.count_nonzero(~np.isnan(around), axis=1) - 1, 0)[:, None] * [0.01, 0.99]
        low, high = np.take_along_axis(np.sort(around, axis=1), ranks.round().astype(int), axis=1).T
        is_at_an_edge = np.minimum(high - runs.value, runs.value - low) <= 0.02 * (high - low)
        is_met = (runs.value != 0) & (np.count_nonzero(around == runs.value[:, None], axis=1) >= 2)
        is_near = np.nansum(self._jumps(runs) - 0.3 * (high - low)[:, None], axis=1) < 0
        return is_at_an_edge & (is_met | is_near)

    def _have_a_reason(self, runs: Runs, every: Runs) -> Bool[np.ndarray, " run"]:
        """On a holiday or a listed event, or like a run of another day, week or year."""
        if not len(runs.place):
            return np.zeros(0, bool)
        if self.city.is_coarse:
            values, year = self.city.values[:, self.places].T, self.city.period
            again = np.pad(values[:, year:] == values[:, :-year], ((0, 0), (year, year))) & (year > 1)
            is_yearly = (again[:, year:] | again[:, :-year])[:, : self.length].astype(np.float32)
            return Means(is_yearly, runs.place).over(runs.place, runs.start, runs.stop) >= 0.4
        excused = (self._events | self.city.days_off).astype(np.float32)
        days = np.array([7, 14, 21, 28, 35, 364, 365, 366, *[1] * (self.city.day > 1)])
        shifts = np.concatenate([-days, days]) * self.city.day
        recur = runs.recur_among(every, shifts, self.city.day // 8, self.length)
        return recur | (Means(excused, runs.place).over(runs.place, runs.start, runs.stop) >= 0.4)

    def _mark_runs(self, runs: Runs, status: Status) -> None:
        for place, start, stop in zip(runs.place, runs.start, runs.stop, strict=True):
            is_planned = self._events[place, start:stop] & (status == Status.ZEROS)
            self._mark(place, start + np.flatnonzero(~is_planned), status)

    def _spikes(self) -> None:
        limit = SPIKE * self.peak + np.maximum(np.median(self.city.peak), COACH_PARTY * (self.unit == 1))
        sizes = np.abs(self.rows)
        for place in np.flatnonzero(np.fmax.reduce(sizes, axis=1, initial=0) > limit):
            seen = np.flatnonzero(~np.isnan(sizes[place]))
            size = sizes[place, seen]
            is_raised = size > 2 * self.peak[place]
            surge = np.cumsum(~is_raised)
            at = seen[(np.bincount(surge, is_raised)[surge] <= LONGEST_SPIKE) & (size > limit[place])]
            at = at[~self._events[place, at] & ~(self._others[place, at] > 1.5)]
            self._mark(place, at[~_crowds_among(at, sizes[place, at], self.city.day)], Status.SPIKE)


def _crowds_among(at: np.ndarray, size: np.ndarray, day: int) -> Bool[np.ndarray, " spike"]:
    """A crowd comes again, in like but not equal numbers: a year on, or often at the same time of day."""
    apart, ratio = np.abs(at[:, None] - at), size[:, None] / size
    is_like = (apart > day / 2) & (ratio != 1) & (np.abs(np.log(ratio)) < np.log(1.5))
    is_like &= (apart + day // 24) % day <= day // 12
    is_yearly = np.abs((apart / day + 180) % 365 - 180) <= 2
    is_often = is_like & (day > 1 or apart % 7 == 0)
    return (is_like & is_yearly & (apart > 300 * day)).any(axis=1) | (is_often.sum(axis=1) >= 2)
