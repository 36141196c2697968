"""What a reading can be, and the stretches of readings that are not plain measurements."""

import enum
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt8

from stjax.data.clock import DAY
from stjax.data.series import Series

Statuses = UInt8[np.ndarray, "time place channel"]

# What loggers write when they have no reading: nines, or the largest number that they can hold.
NEGATIVE_SENTINELS = (-1, -2, -9, -99, -999, -9999, -99999)
HIGH_SENTINELS = (255, 999, 9999, 32767, 65535, 99999, 999999, 9999999, 2**24, 2**31, 2**32)


class Status(enum.IntEnum):
    """Up to CLOSED, a reading is a measurement. From SENTINEL on, the counter was broken."""

    OK = 0
    CLOSED = 1  # Nothing for a week or more.
    MISSING = 2
    PARTIAL = 3  # Only part of the interval was observed.
    SENTINEL = 4  # A logger's code for no reading, such as 65535.
    STUCK = 5
    ZEROS = 6  # A short run of zeros at a lively place.
    SPIKE = 7

    @property
    def label(self) -> str:
        return self.name.lower()


BROKEN = (Status.SENTINEL, Status.STUCK, Status.ZEROS, Status.SPIKE)


class Fault(NamedTuple):
    """A stretch of one status, as indices of a series."""

    place: int
    channel: int
    start: int
    stop: int
    status: Status

    def with_place(self, series: Series) -> str:
        return f"{series.places.labels[self.place]} ({self.describe(series)})"

    def describe(self, series: Series) -> str:
        """Such as 'stuck at 17 for 3 days from 2024-03-04T05:00'."""
        clock, value = series.clock, series.values[self.start, self.place, self.channel]
        what = {
            Status.SENTINEL: f"the sentinel {value:.0f}",
            Status.STUCK: f"stuck at {value:,.7g}",
            Status.SPIKE: f"a spike of {value:,.7g}",
            Status.PARTIAL: "observed only in part",
        }.get(self.status, self.status.label)
        channel = f"{series.channels[self.channel]}: " if len(series.channels) > 1 else ""
        since = clock.iso(self.start)[0][: 10 if clock.interval >= DAY else 16]
        return f"{channel}{what} for {clock.span(self.stop - self.start)} from {since}"


def faults(status: Statuses, kinds: Collection[Status] = (Status.CLOSED, *BROKEN)) -> list[Fault]:
    """The stretches with any of these statuses, by place, channel and time. A gap doesn't end one."""
    wanted, found = np.isin(np.arange(len(Status)), list(kinds)), []
    has_any = (
        (status == min(kinds)).any(axis=0) if len(kinds) == 1 else status.max(axis=0, initial=0) >= min(kinds)
    )
    for place, channel in np.argwhere(has_any).tolist():
        index = np.flatnonzero((status[:, place, channel] != Status.MISSING) | wanted[Status.MISSING])
        if not len(column := status[index, place, channel]):
            continue
        edges = np.array([0, *(np.flatnonzero(column[1:] != column[:-1]) + 1), len(column)])
        for at in np.flatnonzero(wanted[column[edges[:-1]]]):
            first, last = edges[at], edges[at + 1] - 1
            found.append(
                Fault(place, channel, int(index[first]), int(index[last]) + 1, Status(column[first]))
            )
    return found
