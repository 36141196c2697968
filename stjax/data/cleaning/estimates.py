"""Estimates of what a place would have read, where it has no sound reading.

On a logarithmic scale, a reading is the place's usual week, plus what the places most like it saw then, plus
a remainder of its own. The remainder is carried across a gap by kriging, from how it has lasted and recurred
elsewhere. The interval comes from making the same estimates of readings that are known.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from stjax.data.calendar import is_holiday
from stjax.data.cleaning.judge import judge
from stjax.data.cleaning.measurements import for_models
from stjax.data.cleaning.quantities import quantities
from stjax.data.cleaning.status import Status, Statuses, faults
from stjax.data.cleaning.stretches import Rows
from stjax.data.places import Places
from stjax.data.series import Series

LEVEL = 0.8
FURTHEST_DAYS = 56  # From a sound reading. Further off, a place may not even have existed.

_NEIGHBOURS, _MOST_CANDIDATES, _MOST_PROBED = 24, 600, 64
_OFFSET = 0.5  # Of a place's mean. Above it changes are in proportion, and below it they are added.
_RIDGE = 0.03


class Estimates(NamedTuple):
    """A sound reading is its own value, with no interval. All three are NaN where nothing supports one."""

    value: Float[np.ndarray, "time place channel"]
    lower: Float[np.ndarray, "time place channel"]
    upper: Float[np.ndarray, "time place channel"]


@dataclasses.dataclass(frozen=True, eq=False)
class Cleaned:
    """A series as observed, with the status of each reading and its best value."""

    series: Series
    status: Statuses
    values: Float[np.ndarray, "time place channel"]
    lower: Float[np.ndarray, "time place channel"]
    upper: Float[np.ndarray, "time place channel"]

    @property
    def places(self) -> Places:
        return self.series.places

    @classmethod
    def of(cls, series: Series) -> "Cleaned":
        status = judge(series)
        return cls(series, status, *estimates(series, status))


def estimates(
    series: Series, status: Statuses, only: Bool[np.ndarray, "place channel"] | bool = True
) -> Estimates:
    """`only` saves the time of estimating the other places."""
    is_sound = status <= Status.CLOSED
    known = np.where(status == Status.CLOSED, np.nan, for_models(series, status).values)
    made = np.full((3, *known.shape), np.nan, np.float32)
    week = _Week(series)
    for channel, quantity in enumerate(quantities(series)):
        rows, wanted = known[:, :, channel].T, (~is_sound & only)[:, :, channel].T
        if wanted.any():
            made[..., channel] = _with_intervals(rows, wanted, week, quantity == "level").swapaxes(1, 2)
    index, share = series.partial
    is_partial = (status[index] == Status.PARTIAL) & (share != 1)
    # What was observed stands, and only the rest of the interval is estimated.
    completed = np.sort(series.values[index] + (1 - share) * made[:, index], axis=0)[[1, 0, 2]]
    made[:, index] = np.where(is_partial, completed, made[:, index])
    made[:, is_sound] = np.nan
    for place, channel, start, stop, _ in faults(status, [Status.CLOSED]):
        made[:, start:stop, place, channel] = np.nan  # The usual week says nothing of a gap in a closure.
    return Estimates(np.where(is_sound, series.values, made[0]), made[1], made[2])


class _Week:
    """Where each interval lies in the week. A holiday is a day of its own.

    Weeks and months lie in the year in place of that.
    """

    def __init__(self, series: Series) -> None:
        index, clock = np.arange(len(series)), series.clock
        self.per_day, self.length = clock.steps_per_day, clock.steps_per_cycle
        self.furthest = self.length if clock.is_coarse else FURTHEST_DAYS * self.per_day
        slot = clock.slot_of_cycle(index)
        self.time_of_day = slot % self.per_day
        self.slot = np.where(
            is_holiday(series, index) & (not clock.is_coarse), self.length + self.time_of_day, slot
        )
        self.hour = self.time_of_day * 24 // self.per_day

    def usual(self, row: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
        """The mean of each slot, which leans on its time of day's while it has few readings."""
        seen = ~np.isnan(row)

        def sums(slot: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            size = self.length + self.per_day
            return np.bincount(slot[seen], values[seen], size)[slot], np.bincount(slot[seen], None, size)[
                slot
            ]

        total, count = sums(self.time_of_day, row)
        by_time = total / np.where(count > 0, count, np.nan)
        total, count = sums(self.slot, row - by_time)
        # A reading is left out of its own mean, or its remainder would look smaller than a gap's.
        total, count = total - np.nan_to_num(row - by_time), count - seen
        has_weeks = len(row) >= 3 * self.length
        is_known = (count + seen > 0) | (self.slot >= self.length) | (not has_weeks) | self._has_day(seen)
        return np.where(is_known, by_time + total / (count + 0.1), np.nan)

    def _has_day(self, seen: np.ndarray) -> Bool[np.ndarray, " time"]:
        day = self.slot // self.per_day
        return np.bincount(day, seen)[day] > 0


def _with_intervals(rows: Rows, wanted: np.ndarray, week: _Week, is_bounded: bool) -> np.ndarray:
    """[(value, lower, upper), place, time]"""
    seen = ~np.isnan(rows)
    lowest, highest = (edge.reduce(rows, axis=1, initial=0)[:, None] for edge in (np.fmin, np.fmax))
    mean = np.nansum(rows - lowest, axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    offset = np.maximum(_OFFSET * mean, np.where(highest > 1, 1, 1e-6)) - lowest
    logs = np.log(rows + offset)

    places = np.flatnonzero(wanted.any(axis=1) & seen.any(axis=1))
    middle, spread = _estimated(logs, places, week)
    distance = _distance(seen[places])
    low, high = _errors_by_distance(logs, week)[:, _bucket(distance)] * spread
    made = np.full((3, *rows.shape), np.nan, np.float32)
    # Half the variance makes the estimate a mean, so that the fills of sparse counts add up.
    lift = np.minimum(spread**2 / 2, high / 2)
    made[:, places] = np.exp(middle + np.stack([lift, np.minimum(low, 0), high])) - offset[places]
    made[:, places] = np.where(distance <= week.furthest, made[:, places], np.nan)
    return np.clip(made, lowest, highest if is_bounded else None)


def _estimated(logs: Rows, places: np.ndarray, week: _Week) -> tuple[Rows, Rows]:
    """The estimates for these places, and the usual size of their remainders at each time of day."""
    usual = np.stack([week.usual(row) for row in logs]).astype(np.float32)
    surprises = logs - usual
    candidates = np.argsort(np.isnan(surprises).sum(axis=1), kind="stable")[:_MOST_CANDIDATES]
    neighbours = _Neighbours(surprises, candidates)
    middle, spread = np.empty((2, len(places), logs.shape[1]), np.float32)
    for at, place in enumerate(places):
        explained = neighbours.explain(place, usual[place])
        remainder = surprises[place] - explained
        middle[at] = usual[place] + explained + _kriged(remainder, week.per_day)
        seen = ~np.isnan(remainder)
        size = np.abs(np.nan_to_num(remainder))
        overall = size.sum() / max(seen.sum(), 1) + 1e-4
        spread[at] = ((np.bincount(week.hour, size) + 3 * overall) / (np.bincount(week.hour, seen) + 3))[
            week.hour
        ]
    return middle, spread


class _Neighbours:
    """How far the places were from their usual weeks, as evidence about one of them."""

    def __init__(self, surprises: Rows, candidates: np.ndarray) -> None:
        self.surprises, self.candidates = surprises, candidates
        own = surprises[candidates]
        seen, known = ~np.isnan(own), np.nan_to_num(own)
        size = np.sqrt((known**2).sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1))
        self.scores = np.clip(known / (size + 1e-6), -6, 6).astype(np.float32)
        self.seen = seen

    def explain(self, place: int, usual: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
        """A ridge regression of the place's surprises on those of the places that follow them best."""
        target = self.surprises[place]
        seen = ~np.isnan(target)
        # One that is silent in the place's gaps can't help there.
        present = self.seen[:, ~seen].mean(axis=1) if not seen.all() else 1
        likeness = (self.scores @ np.nan_to_num(target)) * present
        others = np.flatnonzero(self.candidates != place)
        best = others[np.argsort(-np.abs(likeness[others]))[: min(_NEIGHBOURS, seen.sum() // 20)]]
        if not len(best):
            return np.zeros_like(target)
        weight = np.maximum(likeness[best], 0)[:, None] ** 2 * self.seen[best]
        city = (weight * self.scores[best]).sum(axis=0) / (weight.sum(axis=0) + 1e-6)
        # A neighbour with no reading is taken to have moved as the others did.
        follows = (self.scores[best] @ city / (self.seen[best] @ city**2 + 1e-6))[:, None]
        scores = np.where(self.seen[best], self.scores[best], follows * city)
        busy = np.nan_to_num((usual - np.nanmean(usual)) / (np.nanstd(usual) + 1e-6))
        features = np.vstack([scores, city * busy, np.roll(city, 1), np.roll(city, -1)]).astype(np.float64)
        known = features[:, seen]
        penalty = (_RIDGE * seen.sum() + len(features)) * np.eye(len(features))
        explained = np.linalg.solve(known @ known.T + penalty, known @ target[seen]) @ features
        return explained + _unprecedented(self.surprises[self.candidates[best]], explained, seen)


def _unprecedented(others: Rows, explained: np.ndarray, seen: np.ndarray) -> Float[np.ndarray, " time"]:
    """Where the city moved further than it ever did while the place was observed, the place moves with it."""
    window = np.ones(5)
    total, count = np.nansum(others, axis=0), np.count_nonzero(~np.isnan(others), axis=0)
    city = np.convolve(total, window, "same") / np.maximum(np.convolve(count, window, "same"), 1)
    known = city[seen]
    followed = np.clip(explained[seen] @ known / (known @ known + 1e-9), 0, 1)
    return (1 - followed) * (city - np.clip(city, known.min(), known.max()))


def _kriged(remainder: Float[np.ndarray, " time"], per_day: int) -> Float[np.ndarray, " time"]:
    """The likeliest values in the gaps, for a process that lasts and recurs as this remainder does."""
    from scipy import fft, optimize
    from scipy.sparse.linalg import LinearOperator, cg

    seen, length = ~np.isnan(remainder), len(remainder)
    known = np.nan_to_num(remainder).astype(np.float64)
    if seen.sum() < 8 or not known.any():
        return np.zeros(length)
    size = fft.next_fast_len(length + min(length, 120 * per_day), real=True)
    lags = np.minimum(np.arange(size), size - np.arange(size))
    products, pairs = (fft.irfft(np.abs(fft.rfft(each, size)) ** 2, size) for each in (known, seen * 1.0))
    used = slice(0, min(length // 2, 70 * per_day))
    kernels = _kernels(lags, per_day)
    weight = np.sqrt(np.maximum(pairs[used], 0) / (1 + lags[used]))  # Near lags matter most, and are few.
    covariance = products[used] / np.maximum(pairs[used], 1)
    mixture, _ = optimize.nnls(kernels[:, used].T * weight[:, None], covariance * weight)
    spectrum = np.maximum(fft.rfft(mixture @ kernels).real, 0) + 0.003 * covariance[0]

    unknown = np.flatnonzero(np.concatenate([~seen, np.ones(size - length, bool)]))

    def filtered(gain: np.ndarray) -> LinearOperator:
        def apply(values: np.ndarray) -> np.ndarray:
            whole = np.zeros(size)
            whole[unknown] = values
            return fft.irfft(fft.rfft(whole) * gain, size)[unknown]

        return LinearOperator((len(unknown),) * 2, apply, dtype=np.float64)

    pull = -fft.irfft(fft.rfft(known, size) / spectrum, size)[unknown]
    filled, _ = cg(filtered(1 / spectrum), pull, rtol=1e-3, maxiter=60, M=filtered(spectrum))
    known[~seen] = filled[: length - seen.sum()]
    return known


def _kernels(lags: np.ndarray, per_day: int) -> Float[np.ndarray, "kernel lag"]:
    """Noise; changes that fade in hours, days or months; and changes to the daily or weekly shape."""
    days = lags / per_day

    def again_every(period: int) -> np.ndarray:
        return np.exp(-np.abs((days + period / 2) % period - period / 2) * min(per_day * 3, 12))

    fading = [np.exp(-days / lasts) for lasts in (0.02, 0.1, 0.5, 3, 15, 60)]
    recurring = [again_every(period) * np.exp(-days / lasts) for period, lasts in ((1, 3), (1, 30), (7, 45))]
    return np.stack([lags == 0, *fading, *recurring])


def _distance(seen: Bool[np.ndarray, "place time"]) -> np.ndarray:
    """Steps to the nearest reading."""
    index, far = np.arange(seen.shape[1]), 10**9
    since = index - np.maximum.accumulate(np.where(seen, index, -far), axis=1)
    until = np.minimum.accumulate(np.where(seen, index, far)[:, ::-1], axis=1)[:, ::-1] - index
    return np.minimum(since, until)


def _bucket(distance: np.ndarray) -> np.ndarray:
    return np.minimum(np.log2(np.maximum(distance, 1)).astype(int), 15)


def _errors_by_distance(logs: Rows, week: _Week) -> Float[np.ndarray, "2 bucket"]:
    """Hides stretches of all lengths, and gives the quantiles of their errors in units of the spread."""
    random, length = np.random.default_rng(0), logs.shape[1]
    seen = ~np.isnan(logs)
    places = random.permutation(np.flatnonzero(seen.any(axis=1)))[:_MOST_PROBED]
    errors, buckets = [np.zeros(0)], [np.zeros(0, int)]
    for _ in range(-(-16 // max(len(places), 1)) if len(places) else 0):
        hidden = np.zeros_like(seen)
        for place in places:
            longest = max(min(28 * week.per_day, seen[place].sum() // 8), 1)
            for span in np.geomspace(longest, 1, 12).astype(int):
                start = random.choice(np.flatnonzero(seen[place]))
                hidden[place, max(min(start, length - span), 0) :][:span] = True
        middle, spread = _estimated(np.where(hidden, np.nan, logs), places, week)
        error = (logs[places] - middle) / spread
        usable = hidden[places] & ~np.isnan(error)
        errors.append(error[usable])
        buckets.append(_bucket(_distance((seen & ~hidden)[places]))[usable])
    error, bucket = np.concatenate(errors), np.concatenate(buckets)
    table = np.full((2, 16), np.nan)
    for at in range(16) if len(error) else ():
        # With too few errors at this distance, those at the nearest ones are added.
        reach = np.sort(np.abs(bucket - at))[min(200, len(error) - 1)]
        table[:, at] = np.quantile(error[np.abs(bucket - at) <= reach], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2])
    return table
