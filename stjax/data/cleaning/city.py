"""What the counters of one channel are judged against: their sizes, the calendar and each other."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float

from stjax.data.calendar import is_day_off, is_holiday
from stjax.data.cleaning.quantities import Quantity
from stjax.data.cleaning.status import HIGH_SENTINELS
from stjax.data.cleaning.stretches import Rows
from stjax.data.series import Series
from stjax.data.spells import spells_in


@dataclasses.dataclass
class City:
    series: Series
    channel: int
    quantity: Quantity | None

    def __post_init__(self) -> None:
        self.values, self.day = self.series.values[:, :, self.channel], self.series.clock.steps_per_day
        self.is_coarse = self.series.clock.is_coarse
        self.has_weeks = len(self.values) > 8 * self.day
        self.period = self.series.clock.steps_per_cycle if self.has_weeks or self.is_coarse else self.day

    @functools.cached_property
    def peak(self) -> Float[np.ndarray, " place"]:
        """The high that one day in ten exceeds, among those on which the place saw anything.

        Of weeks or months it is one year's in ten, so that no season stands out.
        """
        length = min(self.day if self.day > 1 else 7, len(self.values) // 4)
        length = min(self.period, len(self.values)) if self.is_coarse else length
        days = self.values[len(self.values) % length :].reshape(-1, length, self.values.shape[1])
        highs = np.fmax(np.fmax.reduce(days, axis=1), -np.fmin.reduce(days, axis=1))
        active = np.where((highs > 0) & ~np.isin(highs, HIGH_SENTINELS[2:]), highs, np.nan)
        rank = (0.9 * np.maximum(np.isfinite(active).sum(axis=0) - 1, 0)).astype(np.intp)
        return np.nan_to_num(np.take_along_axis(np.sort(active, axis=0), rank[None], axis=0)[0])

    @functools.cached_property
    def unit(self) -> Float[np.ndarray, " place"]:
        """What counts as one: 1 among counts and whole numbers, and otherwise a hundredth of the peak."""
        if self.quantity == "count":
            return np.ones_like(self.peak)
        some = self.values[:: max(len(self.values) // 199, 1)]
        return np.where((np.nan_to_num(some, posinf=0) % 1 != 0).mean(axis=0) > 0.2, self.peak / 100, 1)

    @functools.cached_property
    def resolution(self) -> Float[np.ndarray, " place"]:
        """The unit, or more where readings are rounded to tens or hundreds."""
        some = np.nan_to_num(self.values[:: max(len(self.values) // 199, 1)], posinf=0, neginf=0)
        shares = [(some % step == 0).mean(axis=0) > 0.95 for step in (1000, 100, 10)]
        is_varied = (some != 0).mean(axis=0) > 0.3
        return np.select([share & is_varied for share in shares], [1000, 100, 10], self.unit)

    def shares(self, places: slice) -> Rows:
        """Readings over their places' peaks, capped so that no broken counter can speak for the city."""
        peak = self.peak[places]
        return np.clip(self.values[:, places] / np.where(peak > 0, peak, np.nan), 0, 3).T

    @functools.cached_property
    def _totals(self) -> tuple[np.ndarray, np.ndarray, int]:
        stride = -(-len(self.peak) // 200)
        shares = self.shares(slice(None, None, stride))
        return np.nansum(shares, axis=0), np.count_nonzero(~np.isnan(shares), axis=0), stride

    def others(self, places: slice) -> Rows:
        """For each of these places, how busy the others were. Of a large city, a sample speaks for all."""
        total, count, stride = self._totals
        own = self.shares(places)
        own[np.arange(len(self.peak))[places] % stride != 0] = np.nan
        others = count - ~np.isnan(own)
        return (total - np.nan_to_num(own)) / np.where(others > 0, others, np.nan)

    @functools.cached_property
    def hour(self) -> np.ndarray:
        return self.series.clock.slot_of_week(np.arange(len(self.values))) % self.day * 24 // self.day

    @functools.cached_property
    def days_off(self) -> Bool[np.ndarray, " time"]:
        """Holidays; and weekends, if the data is too short to show what they are like."""
        if self.is_coarse:
            return np.zeros(len(self.values), bool)
        return (is_holiday if self.has_weeks else is_day_off)(self.series, np.arange(len(self.values)))

    def events(self, places: slice) -> Bool[np.ndarray, "place time"]:
        own = np.arange(len(self.series.places))[places]
        during = np.zeros((len(own), len(self.values)), bool)
        for _, start, stop, where in spells_in(self.series):
            during[slice(None) if where.start is None else own == where.start, start:stop] = True
        return during
