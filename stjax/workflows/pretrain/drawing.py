"""Which origins, places and steps of a shard are trained on."""

import numpy as np
from numpy.random import Generator

from stjax.models.analog.tables import Tables
from stjax.training.sampling import spread_over
from stjax.windows.batch import Samples
from stjax.workflows.pretrain.shards import Shard, Stretch

_WITHOUT_SEASONS = 92  # The most days ahead, with under a year of history.
_STANDING_OUT_SHARE, _YEAR_END_SHARE = 0.15, 0.1  # Of the samples that can have such rows.


def usual_horizon(steps_per_day: np.ndarray) -> np.ndarray:
    """What `stjax.fit` chooses."""
    return np.where(steps_per_day == 1, 7, np.where(steps_per_day > 48, 12, steps_per_day))


class Drawing:
    """Samples that mostly have long histories and the default horizon."""

    def __init__(self, contents: Shard) -> None:
        self._tables, self._stretches = contents
        self._sizes = np.array([stretch[:5] for stretch in contents.stretches])
        chances = np.array([1.8 if stretch.steps_per_day == 24 else 1 for stretch in contents.stretches])
        self._chances = chances / chances.sum()  # Most users' data is hourly.
        self._standing_out = [_standing_out(contents.tables, stretch) for stretch in contents.stretches]
        self._year_ends = [_year_ends(contents.tables, stretch) for stretch in contents.stretches]

    def samples(self, random: Generator, count: int, steps: int) -> Samples:
        drawn = 2 * count  # Those with nothing to forecast are dropped.
        cities = random.choice(len(self._sizes), drawn, p=self._chances)
        start, length, places, per_day, unseen = self._sizes[cities].T
        origin = start + (unseen + (length - unseen - 1) * random.random(drawn) ** 0.8).astype(int)
        horizon = self._horizons(random, origin, per_day)
        ahead = spread_over(random, np.minimum(horizon, start + length - origin), steps)
        for sample, city in enumerate(cities):
            stretch, special = self._stretches[city], self._special_rows(random, city)
            if stretch.periods:
                origin[sample], ahead[sample] = _in_periods(random, stretch, origin[sample], steps)
            elif len(special) and horizon[sample] <= 14 * per_day[sample]:
                moved = random.choice(special) - random.choice(ahead[sample])
                if stretch.unseen <= moved - stretch.start < stretch.length - ahead[sample].max():
                    origin[sample] = moved
        place = random.integers(places, size=drawn)
        is_blank = np.isnan(self._tables.values[origin[:, None] + ahead, place[:, None], 0]).all(axis=1)
        kept = np.argsort(is_blank, kind="stable")[:count]
        return Samples.of(origin[kept], place[kept], ahead[kept])

    def _special_rows(self, random: Generator, city: int) -> np.ndarray:
        """Rare rows, one of which the sample should forecast, or none. A choice by inputs adds no bias."""
        chance = random.random()
        if chance < _STANDING_OUT_SHARE:
            return self._standing_out[city]
        return self._year_ends[city] if chance > 1 - _YEAR_END_SHARE else np.empty(0, int)

    def _horizons(self, random: Generator, origin: np.ndarray, per_day: np.ndarray) -> np.ndarray:
        usual = usual_horizon(per_day)
        short = [usual, np.minimum(usual, 3), np.maximum(per_day, 14)]
        long = [days * per_day for days in (7, 30, _WITHOUT_SEASONS)]
        horizon = np.choose(
            random.choice(6, len(origin), p=[0.66, 0.08, 0.1, 0.07, 0.06, 0.03]), short + long
        )
        knows_seasons = origin - self._tables.calendar.first[origin] >= 365 * per_day
        is_far = knows_seasons & (random.random(len(origin)) < np.where(per_day == 1, 0.3, 0.08))
        return np.where(is_far, random.choice([180, 366, 366, 366, 800], len(origin)) * per_day, horizon)


def _in_periods(random: Generator, stretch: Stretch, row: int, steps: int) -> tuple[int, np.ndarray]:
    """The start of the period that holds this row, and the middles of some that follow."""
    assert stretch.periods is not None
    starts = stretch.periods.starts[stretch.periods.starts <= stretch.length]
    period = int(np.clip(np.searchsorted(starts, row - stretch.start, "right") - 1, 0, len(starts) - 2))
    origin = starts[period]
    days = random.choice([_WITHOUT_SEASONS, 366, 366, 1400]) if origin >= 365 else _WITHOUT_SEASONS
    horizon = max(np.searchsorted(starts, origin + days, "right") - 1 - period, 1)
    middles = stretch.periods.middle(period + spread_over(random, np.array([horizon]), steps)[0])
    return stretch.start + origin, middles - origin


def _year_ends(tables: Tables, stretch: Stretch) -> np.ndarray:
    rows = stretch.start + np.arange(stretch.unseen, stretch.length)
    return rows[tables.calendar.year_end[rows] > 0.5]


def _standing_out(tables: Tables, stretch: Stretch) -> np.ndarray:
    """The rows whose like stood out most a year before."""
    per_day, week = stretch.steps_per_day, 7 * stretch.steps_per_day
    rows = stretch.start + np.arange(max(400 * per_day, stretch.unseen), stretch.length)
    then = rows[:, None] - per_day * tables.years.likes[tables.calendar.day[rows], 0].astype(int)
    before, at, after = (
        tables.city.activity[np.maximum(then + apart, 0), 0, 0] for apart in (-week, 0, week)
    )
    stood_out = np.nan_to_num(np.abs(np.sqrt(at) - np.sqrt((before + after) / 2))).max(axis=1, initial=0)
    return rows[np.argsort(-stood_out)[: int(len(rows) * max(0.025 / per_day, 0.003))]]
