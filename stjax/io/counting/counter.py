"""Counts trips and GPS points, batch by batch, on a fixed clock and fixed places.

The counts depend neither on the order of the rows nor on how they are split into batches, except that
each batch of points must hold all the points of its vehicles.
"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stjax.data.clock import DAY, Clock, Indices
from stjax.data.limits import MAX_FLOW_TRIPS, MAX_VALUES, check_size
from stjax.data.places import Places
from stjax.data.series import Flows
from stjax.io.counting.gaps import covered
from stjax.io.parsing.positions import NOWHERE, OUTSIDE, cells_of

MAX_GAP = 30 * 60  # Seconds between two points, beyond which they are not one move.
_PAGE = 8  # Intervals that are allocated together.
_CHUNK = 1 << 16


def index_of(clock: Clock, times: pl.Series) -> Indices:
    """The intervals that hold these times, none of which is null."""
    return clock.index_of(_instants(times))


def _instants(times: pl.Series) -> np.ndarray:
    return (times.to_physical().to_numpy() // 1000).view("datetime64[s]")


class FlowCounter:
    """Two counts for each interval and place: start and end, or inflow and outflow.

    Memory is taken only for the intervals that occur, so a stray date costs next to nothing.
    """

    def __init__(self, clock: Clock, places: Places, flows: bool = False) -> None:
        self.clock, self.places, self._wants_flows = clock, places, flows
        self.dropped: Counter[str] = Counter()
        self._pages: dict[int, int] = {}  # From a page of the clock to its position in the arrays.
        self._counts = np.zeros(0, np.int32)  # [slot, place, channel], flat, so that it grows in place.
        self._activity = np.zeros(0, np.int64)
        self._journeys = _Journeys(len(places)) if flows else None
        # How far into each slot its first and last event came, and how far into theirs all records came.
        self._earliest, self._latest = np.zeros((2, 0), np.int64)
        self._by_second = np.zeros(min(clock.interval, DAY), np.int64)

    def anew(self) -> "FlowCounter":
        return FlowCounter(self.clock, self.places, self._wants_flows)

    @property
    def has_flows(self) -> bool:
        return self._journeys is not None

    def _slots(self, index: Indices) -> Indices:
        if not len(index):
            return index
        page = index // _PAGE
        low = int(page.min())
        page -= low
        table = np.bincount(page)
        present = np.flatnonzero(table)
        table[present] = [self._pages.setdefault(low + p, len(self._pages)) for p in present.tolist()]
        if (slots := len(self._pages) * _PAGE) > len(self._activity):
            check_size(slots, len(self.places), 2)
            self._counts.resize(slots * len(self.places) * 2, refcheck=False)
            added = (0, slots - len(self._activity))
            self._activity.resize(slots, refcheck=False)
            self._earliest = np.pad(self._earliest, added, constant_values=self.clock.interval)
            self._latest = np.pad(self._latest, added)
        return index + (table * _PAGE - (np.arange(len(table)) + low) * _PAGE)[page]

    def _note(self, slot: Indices, times: pl.Series, weight: NDArray[np.int32] | None = None) -> None:
        """Of starts or points."""
        np.add.at(self._activity, slot, np.int64(1) if weight is None else weight.astype(np.int64))
        second = self.clock.seconds_into(_instants(times)) % DAY
        np.minimum.at(self._earliest, slot, second)
        np.maximum.at(self._latest, slot, second)
        self._by_second += np.bincount(second, minlength=len(self._by_second))

    def _add(
        self, slot: Indices, place: Indices, channel: int, weight: NDArray[np.int32] | None = None
    ) -> None:
        cell = (slot * len(self.places) + place) * 2 + channel
        if len(place) and place.min() < 0:
            cell, weight = cell[place >= 0], None if weight is None else weight[place >= 0]
        np.add.at(self._counts, cell, np.int32(1) if weight is None else weight)

    def _locate(self, records: pl.DataFrame, which: str) -> Indices:
        if self.places.grid is not None and f"{which}lat" in records:
            return cells_of(self.places.grid, *(records[which + axis].to_numpy() for axis in ("lat", "lon")))
        if self.places.grid is not None or f"{which}place" not in records:
            return np.full(len(records), NOWHERE)
        ids = records[f"{which}place"]
        position = ids.cast(pl.Enum(self.places.ids), strict=False).to_physical().cast(pl.Int64)
        return np.where(ids.is_null().to_numpy(), NOWHERE, position.fill_null(OUTSIDE).to_numpy())

    def _count_unplaced(self, what: str, place: Indices, weight: NDArray[np.int32] | None = None) -> None:
        on_grid = self.places.grid is not None
        reasons = {
            NOWHERE: "with no position" if on_grid else "with no place",
            OUTSIDE: "outside the bounds" if on_grid else "at an unknown place",
        }
        for code, reason in reasons.items():
            where = place == code
            if count := int(np.count_nonzero(where) if weight is None else weight[where].sum()):
                self.dropped[f"{what} {reason}"] += count

    def add_trips(self, trips: pl.DataFrame) -> None:
        """A trip adds 1 where and when it starts, and 1 where and when it ends, each side on its own."""
        sides: list[tuple[Any, ...]] = []
        for channel, which in enumerate(("start", "end")):
            if f"{which}_time" not in trips:
                continue
            timed = trips.drop_nulls(f"{which}_time") if trips[f"{which}_time"].has_nulls() else trips
            weight = timed["count"].to_numpy() if "count" in timed else None
            index = index_of(self.clock, timed[f"{which}_time"])
            slot, place = self._slots(index), self._locate(timed, f"{which}_")
            self._add(slot, place, channel, weight)
            self._count_unplaced(f"{which}s", place, weight)
            if which == "start":
                self._note(slot, timed["start_time"], weight)
            sides.append((index, slot, place, weight))
        if self._journeys is None or len(sides) < 2:
            return
        if any(len(side[0]) < len(trips) for side in sides):
            has_start, has_end = (trips[time].is_not_null().to_numpy() for time in ("start_time", "end_time"))
            keeps = (has_end[has_start], has_start[has_end])
            pairs = zip(sides, keeps, strict=True)
            sides = [tuple(a if a is None else a[keep] for a in side) for side, keep in pairs]
        (departure, _, origin, weight), (arrival, slot, destination, _) = sides
        if not self._journeys.add(slot, arrival - departure, origin, destination, weight):
            self._journeys = None

    def add_points(self, points: pl.DataFrame, max_gap: int = MAX_GAP) -> None:
        """A move between cells adds 1 to the inflow of one and the outflow of the other, when it ends."""
        placed = points.drop_nulls(["lat", "lon"])
        if len(placed) < len(points):
            self.dropped["points with no position"] += len(points) - len(placed)
        vehicle = placed["id"] if placed["id"].dtype.is_integer() else placed["id"].hash()
        placed = placed.select("time", "lat", "lon", id=vehicle).sort("id", "time", "lat", "lon")
        slot, cell = self._slots(index_of(self.clock, placed["time"])), self._locate(placed, "")
        self._note(slot, placed["time"])
        self._count_unplaced("points", cell)
        vehicles, times = placed["id"].to_numpy(), placed["time"].to_physical().to_numpy()
        moved = (vehicles[1:] == vehicles[:-1]) & (np.diff(times) <= max_gap * 1000) & (cell[1:] != cell[:-1])
        later = np.flatnonzero(moved) + 1
        self._add(slot[later], cell[later], 0)
        self._add(slot[later], cell[later - 1], 1)

    def _indices(self) -> Indices:
        """The interval that each slot stands for."""
        return (np.array(list(self._pages), np.int64)[:, None] * _PAGE + np.arange(_PAGE)).ravel()

    def active(self) -> tuple[Indices, Indices]:
        """The intervals with a start or a point anywhere, in order, and how many each has."""
        order = np.argsort(index := self._indices())
        order = order[self._activity[order] > 0]
        return index[order], self._activity[order]

    def totals(self) -> tuple[Indices, Indices]:
        """The intervals that have memory, and each one's two counts over all places."""
        counts = self._counts.reshape(len(self._activity), len(self.places), 2)
        return self._indices(), np.column_stack([counts[..., c].sum(axis=1, dtype=np.int64) for c in (0, 1)])

    def window(self, first: int, stop: int) -> tuple[NDArray[np.float32], Indices]:
        """The counts [time, place, channel] and the activity [time] of intervals `first` up to `stop`."""
        check_size(stop - first, len(self.places), 2)
        values = np.zeros((stop - first, len(self.places), 2), np.float32)
        activity = np.zeros(stop - first, np.int64)
        counts = self._counts.reshape(len(self._activity), len(self.places), 2)
        for page, position in self._pages.items():
            low, high = max(first, page * _PAGE), min(stop, (page + 1) * _PAGE)
            if low < high:
                shift = (position - page) * _PAGE
                values[low - first : high - first] = counts[low + shift : high + shift]
                activity[low - first : high - first] = self._activity[low + shift : high + shift]
        return values, activity

    def edge_shares(self, first: int, activity: Indices) -> tuple[float, float]:
        """How much of a window's first and last interval lies between its first and last event."""
        ends = (first, first + len(activity) - 1)
        head, tail = (self._pages[at // _PAGE] * _PAGE + at % _PAGE for at in ends)
        by_second = self._by_second / self._by_second.sum()
        shares = by_second[self._earliest[head] :].sum(), by_second[: self._latest[tail] + 1].sum()
        return covered(shares[0], activity[::-1], self.clock), covered(shares[1], activity, self.clock)

    def take_flows(self, first: int, observed: NDArray[np.bool_]) -> Flows | None:
        """The trips that lie within the window from `first` and arrive in an observed interval of it.

        They are handed over, not copied, so this can be called once.
        """
        journeys, self._journeys = self._journeys, None
        if journeys is None:
            return None
        arrival = self._indices() - first
        inside = (arrival >= 0) & (arrival < len(observed))
        inside[inside] = observed[arrival[inside]]
        return journeys.take(np.where(inside, arrival, -1))


class _Journeys:
    """Each trip as one integer of its arrival, duration, origin and destination, to be sorted and counted."""

    def __init__(self, places: int) -> None:
        self.places, self.pairs = places, places**2
        self.durations = min(2**31, 2**62 // (MAX_VALUES // 2 * max(places, 1)))
        self.stride = self.durations * self.pairs
        self.keys = np.zeros(0, np.int64)

    def add(self, slot: Indices, duration: Indices, origin: Indices, end: Indices, weight: Any) -> bool:
        """Whether there was room."""
        whole = (origin >= 0) & (end >= 0) & (duration >= 0) & (duration < self.durations)
        before = len(self.keys)
        if before + (whole.sum() if weight is None else weight[whole].sum()) > MAX_FLOW_TRIPS:
            return False
        keys = (slot * self.stride + (duration * self.places + origin) * self.places + end)[whole]
        keys = keys if weight is None else np.repeat(keys, weight[whole])
        self.keys.resize(before + len(keys), refcheck=False)
        self.keys[before:] = keys
        return True

    def take(self, arrival_of_slot: Indices) -> Flows:
        keys = self.keys

        def refile(part: Indices) -> None:
            slot = part // self.stride
            rest, arrival = part - slot * self.stride, arrival_of_slot[slot]
            departed_inside = arrival >= rest // self.pairs
            part[:] = np.where(departed_inside, arrival * self.stride + rest, -1)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(refile, (keys[start : start + _CHUNK] for start in range(0, len(keys), _CHUNK))))
        keys.sort()
        low = int(np.searchsorted(keys, 0))
        stop = int(np.count_nonzero(keys[low + 1 :] != keys[low:-1])) + (len(keys) > low)
        columns = [np.empty(stop, np.int32) for _ in range(5)]
        # From the back, so that the keys give up their memory as the result takes its own.
        while len(keys) > low:
            cut = int(np.searchsorted(keys, keys[max(low, len(keys) - _CHUNK)]))
            firsts = cut + np.flatnonzero(np.diff(keys[cut:], prepend=-1))
            rest, part = keys[firsts], slice(stop - len(firsts), stop)
            for column, unit in zip(columns, (self.stride, self.pairs, self.places, 1), strict=False):
                column[part] = digit = rest // unit
                rest -= digit * unit
            columns[4][part] = np.diff(firsts, append=len(keys))
            stop = part.start
            keys.resize(cut, refcheck=False)
        return Flows(*columns)
