"""What some places would have seen from a moment on, by a synthetic control, and how far that errs.

Each day of each place is measured against that place's usual week. A touched place's days are then fitted,
before the change, as a blend of the untouched places' days, and the blend is carried on after it.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import nnls

from stjax.data.clock import Clock

FITTED_DAYS, LEAST_DAYS = 56, 21
LEAST_TRIALS = 5
_TRIAL_TIMES, _TRIAL_PLACES = 8, 24
POOR_OVER_A_WEEK = 0.15
_BLENDED, _RIDGE, _HALF_LIFE_DAYS = 15, 0.3, 5

Places = Int[np.ndarray, " place"]


class Fit(NamedTuple):
    """Days are counted from the change. Both sums cover only the intervals that were observed."""

    actual: Float[np.ndarray, " day"]
    expected: Float[np.ndarray, " day"]
    before: int  # How many of the days precede the change.

    @classmethod
    def together(cls, fits: list["Fit"]) -> "Fit":
        actual, expected = np.sum([fit[:2] for fit in fits], axis=0)
        return cls(actual, expected, fits[0].before)

    def miss(self, days: int) -> float:
        """The typical error of the fit over so many days, as a share of their typical sum."""
        actual, expected = (np.convolve(part[: self.before], np.ones(days), "valid") for part in self[:2])
        return float(np.sqrt(np.square(actual - expected).sum() / max(np.square(expected).sum(), 1e-30)))

    @property
    def scale(self) -> float:
        """What its error after the change is likely to be in proportion to."""
        return self.miss(1) + 1e-6

    @property
    def error(self) -> float:
        """After the change, as a logarithm."""
        actual, expected = (max(part[self.before :].sum(), 1e-30) for part in self[:2])
        return math.log(actual / expected)


class Comparison:
    """The places' days around one moment, each as a share of the usual."""

    def __init__(self, values: Float[np.ndarray, "time place"], clock: Clock, start: int, stop: int) -> None:
        per_day = clock.steps_per_day
        self.before = min(start // per_day, FITTED_DAYS)
        index = np.arange(start - self.before * per_day, stop)
        values, slot = values[index].astype(np.float64), clock.slot_of_week(index)
        sums, counts = np.zeros((2, 7 * per_day, values.shape[1]))
        past = slice(0, self.before * per_day)
        np.add.at(sums, slot[past], np.nan_to_num(values[past]))
        np.add.at(counts, slot[past], ~np.isnan(values[past]))
        usual = (sums / np.where(counts > 0, counts, np.nan))[slot]
        seen = ~np.isnan(values + usual)

        def by_day(steps: np.ndarray) -> Float[np.ndarray, "day place"]:
            return np.add.reduceat(steps, np.arange(0, len(steps), per_day), dtype=np.float64)

        self.actual, self.usual = by_day(np.where(seen, values, 0)), by_day(np.where(seen, usual, 0))
        self.whole, self.steps = by_day(np.nan_to_num(usual)), by_day(seen)
        self.is_seen = (self.usual > 0) & (self.usual >= self.whole / 2)
        self.ratio = np.divide(
            self.actual, self.usual, out=np.full_like(self.usual, np.nan), where=self.is_seen
        )

    @functools.cached_property
    def days_seen(self) -> Int[np.ndarray, " place"]:
        """Before the change."""
        return self.is_seen[: self.before].sum(axis=0)

    @functools.cached_property
    def share_seen(self) -> Float[np.ndarray, " place"]:
        """After the change, of what is usual."""
        return self.usual[self.before :].sum(axis=0) / np.maximum(
            self.whole[self.before :].sum(axis=0), 1e-30
        )

    def usable(self, places: Places) -> Places:
        """Those with enough readings on both sides of the change."""
        return places[(self.days_seen[places] >= 2 * LEAST_DAYS / 3) & (self.share_seen[places] >= 0.5)]

    def fits(self, places: Places, controls: Places) -> list[Fit]:
        ratios = self._steady(self.usable(controls))
        return [Fit(self.actual[:, at], self._expected(at, ratios), self.before) for at in places]

    def _steady(self, controls: Places) -> Float[np.ndarray, "day control"]:
        """Their ratios with no gaps, less any control that had a change of its own."""
        ratios = np.ma.masked_invalid(self.ratio[:, controls])
        city = np.ma.median(ratios, axis=1, keepdims=True).filled(1)
        apart = ratios / np.ma.masked_less_equal(city, 0)
        recent, later = apart[self.before - 14 : self.before].mean(axis=0), apart[self.before :].mean(axis=0)
        filled = np.where(np.ma.getmaskarray(ratios), city * np.ma.filled(recent, 1), ratios.filled(0))
        moved = np.log(np.maximum(np.ma.filled(later / recent, 1), 1e-3))
        moved = np.abs(moved - np.median(moved))
        return filled[:, moved <= max(4.5 * np.median(moved), 0.1)]  # Three standard deviations.

    def _expected(self, place: int, ratios: Float[np.ndarray, "day control"]) -> Float[np.ndarray, " day"]:
        days = np.flatnonzero(self.is_seen[: self.before, place])
        weight = np.sqrt(self.usual[days, place] / self.usual[days, place].sum())
        own, others = weight * self.ratio[days, place], weight[:, None] * ratios[days]
        distance = np.square(others - own[:, None]).sum(axis=0)
        nearest = np.argsort(distance, kind="stable")[:_BLENDED]
        # The blend is drawn towards an even one, the more so the less any control resembles the place.
        pull, even = np.sqrt(_RIDGE * distance.min() + 1e-9), np.full(len(nearest), 1 / len(nearest))
        blend = nnls(np.vstack([others[:, nearest], pull * np.eye(len(nearest))]), np.r_[own, pull * even])[0]
        expected = self.usual[:, place] * (ratios[:, nearest] @ blend)
        # Places drift apart, so the level is that of the last weeks.
        recency = 0.5 ** (np.arange(self.before)[::-1] / _HALF_LIFE_DAYS)
        level = recency @ self.actual[: self.before, place] / max(recency @ expected[: self.before], 1e-30)
        return expected * level


class Trials:
    """The same estimate where nothing happened: at untouched places, and at earlier times."""

    def __init__(self, values: Float[np.ndarray, "time place"], clock: Clock, start: int, stop: int) -> None:
        week = 7 * clock.steps_per_day
        weeks = math.ceil((stop - start) / week)
        shifts = week * (weeks + max(weeks // 2, 1) * np.arange(_TRIAL_TIMES))
        self.now = Comparison(values, clock, start, stop)
        self._earlier = [
            Comparison(values, clock, start - shift, stop - shift)
            for shift in shifts[start - shifts >= LEAST_DAYS * clock.steps_per_day].tolist()
        ]

    def errors(self, touched: Places, controls: Places, size: int) -> Float[np.ndarray, " trial"]:
        """Of sums of `size` places, each in units of its own fit's scale."""
        fits = (fit for fit in self._fits(touched, controls, size) if not is_poor(fit))
        return np.array([fit.error / fit.scale for fit in fits])

    def _fits(self, touched: Places, controls: Places, size: int) -> Iterator[Fit]:
        random = np.random.default_rng(0)
        for comparison in (self.now, *self._earlier):
            usable = random.permutation(comparison.usable(controls))
            each = max(min(size, len(usable) // 2), 1)
            tried = list(
                usable[: len(usable) // each * each].reshape(-1, each)[: max(_TRIAL_PLACES // each, 3)]
            )
            if comparison is not self.now and len(own := comparison.usable(touched)):
                tried += [own] if size > 1 else list(own[:_TRIAL_PLACES, None])
            for places in tried:
                if len(others := np.setdiff1d(usable, places)):
                    yield Fit.together(comparison.fits(places, others))


def is_poor(fit: Fit) -> bool:
    return not fit.miss(7) <= POOR_OVER_A_WEEK


def margin(errors: Float[np.ndarray, " trial"], level: float) -> float:
    """The size that one more such error stays within, this share of the time."""
    return float(np.sort(np.abs(errors))[min(math.ceil(level * (len(errors) + 1)), len(errors)) - 1])
