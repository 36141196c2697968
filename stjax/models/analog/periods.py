"""Weeks, months and years, as days that each hold their period's daily mean. The network reads only days."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from stjax.data.clock import DAY, Clock
from stjax.data.series import Series


class Periods(NamedTuple):
    starts: Any  # The day on which each begins, up to the one after the last that may be forecast.
    adds_up: Any  # [channel]: whether a value is the sum of its days, and not their mean.

    @classmethod
    def of(cls, series: Series, reach: int, adds_up: np.ndarray) -> "Periods":
        dates = series.clock.local(np.arange(len(series) + reach + 2)).astype("datetime64[D]")
        return cls((dates - dates[0]).astype(np.int32), adds_up)

    def as_days(self, series: Series) -> Series:
        days = np.diff(self.starts[: len(series) + 1])
        values = series.values / np.where(self.adds_up, days[:, None, None], 1).astype(np.float32)
        clock = Clock(series.clock.local(0).astype("datetime64[D]").flat[0], DAY)
        return dataclasses.replace(series, values=values.repeat(days, axis=0), clock=clock)

    def middle(self, index: Any) -> Any:
        return (self.starts[index] + self.starts[index + 1]) // 2
