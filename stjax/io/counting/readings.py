"""Readings of sensors or road links, from records to one value an interval, place and channel."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stjax.data.clock import DAY, HOUR, MINUTE, Clock, format_duration
from stjax.data.limits import check_size
from stjax.data.places import Grid, Places
from stjax.errors import StjaxError
from stjax.io.counting.counter import index_of
from stjax.io.parsing.cells import natural_order
from stjax.io.records.parser import TABLE, VALUE
from stjax.io.tables.table import ROW

_USUAL_INTERVALS = [MINUTE * n for n in (1, 2, 3, 5, 10, 15, 20, 30)] + [
    HOUR * n for n in (1, 2, 3, 4, 6, 12, 24)
]


def value_columns(readings: pl.DataFrame) -> list[str]:
    return [name for name in readings.columns if name.startswith(VALUE)]


def key_columns(readings: pl.DataFrame) -> list[str]:
    return [name for name in ("place", "channel") if name in readings]


def distinct(readings: pl.DataFrame) -> pl.DataFrame:
    """Identical rows once. Of a place's two rows at a time that occurred twice, the later gets the second."""
    content = [name for name in readings.columns if name not in (ROW, TABLE, "again", "lat", "lon")]
    if "again" in readings and readings["again"].null_count() < len(readings):
        steps = readings["time"].diff().to_physical().sign()
        twice = readings.filter(pl.col("again").is_not_null())
        twice = twice.reverse() if steps.sum() < 0 else twice  # The newest may come first.
        group = [*key_columns(readings), "time", *(["rest"] if "rest" in readings else [])]
        # A label such as EDT or EST in an unused column must not keep the two passes apart.
        if not twice.select(group).is_duplicated().any():
            group = [*key_columns(readings), "time"]
        twice = twice.with_columns(content=twice.select(content).hash_rows())
        differs = pl.col("content") != pl.col("content").first()
        is_last_copy = (pl.int_range(pl.len()) == pl.len() - 1) & (pl.len() > 1) & ~differs.any()
        second = (differs | is_last_copy).over(group)
        twice = twice.with_columns(time=pl.when(second).then("again").otherwise("time")).drop("content")
        readings = pl.concat([readings.filter(pl.col("again").is_null()), twice])
    return readings.unique(content, maintain_order=True) if has_repeats(readings) else readings


def has_repeats(readings: pl.DataFrame) -> bool:
    """Whether any place and time comes twice."""
    order, place = by_place(readings)
    steps = np.diff(readings["time"].to_physical().to_numpy()[order])
    return bool(((steps == 0) & (np.diff(place) == 0)).any())


def by_place(readings: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The order of the rows by place and then by time, and in that order a number for each row's place.

    Sorting small whole numbers takes one pass, and so does sorting times that are mostly in order.
    """
    place = np.zeros(len(readings), np.int64)
    for key in key_columns(readings):
        codes = readings[key].cast(pl.Categorical).to_physical().to_numpy()
        place = place * (int(codes.max(initial=0)) + 1) + codes
    place = place.astype(np.min_scalar_type(place.max(initial=0)))
    order = np.argsort(readings["time"].to_physical().to_numpy(), kind="stable")
    order = order[np.argsort(place[order], kind="stable")]
    return order, place[order]


def corrected(readings: pl.DataFrame, by: Sequence[str] = (TABLE,)) -> pl.DataFrame:
    """Of the readings of one place and time, those that come last in the order of the columns `by`."""
    slot, names = [*key_columns(readings), "time"], value_columns(readings)
    is_repeated = readings.select(slot).is_duplicated()
    repeated = readings.filter(is_repeated).with_columns(turn=pl.struct(by).rank("dense"))
    turn = pl.col("turn")
    last = [pl.when(turn == turn.filter(pl.col(n).is_not_null()).max().over(slot)).then(n) for n in names]
    repeated = repeated.with_columns(last).drop("turn").filter(pl.any_horizontal(pl.col(names).is_not_null()))
    return pl.concat([readings.filter(~is_repeated), repeated]).sort(TABLE, ROW, maintain_order=True)


def steps_between(readings: pl.DataFrame) -> np.ndarray:
    """The seconds between each place's successive times."""
    order, place = by_place(readings)
    steps = np.diff(readings["time"].to_physical().to_numpy()[order])
    return steps[(steps > 0) & (np.diff(place) == 0)] / 1000


def usual_interval(steps: np.ndarray, source: str) -> int:
    """The interval at which places report, from the seconds between their readings."""
    if not len(steps):
        raise StjaxError("No place has readings at two times, so the interval is unknown. Give --interval.")
    lengths, counts = np.unique(steps, return_counts=True)
    shortest = lengths[counts >= counts.max() / 4][0]  # Absent rows make longer steps, never shorter ones.
    if shortest % MINUTE == 0 and DAY % shortest == 0 and np.mean(steps % shortest == 0) > 0.8:
        return int(shortest)
    if (typical := float(np.quantile(steps, 0.5, method="lower"))) > 1.5 * DAY:
        raise StjaxError(
            f"{source}: its times are {format_duration(typical)} apart. Give a row for each day or less, or "
            "for each week, month, quarter or year. For days with gaps between them, give --interval 1d."
        )
    return min(_USUAL_INTERVALS, key=lambda interval: abs(np.log(interval / typical)))


def names_in(readings: pl.DataFrame, keep_order: bool = False) -> tuple[list[str], list[str]]:
    """The ids of the places, and the channels."""
    values = [name.removeprefix(VALUE) for name in value_columns(readings)]
    if "place" not in readings:
        return values, ["value"]

    def names(column: str) -> list[str]:
        found = readings[column].unique(maintain_order=True).to_list()
        return found if keep_order else sorted(found, key=natural_order)

    if "channel" not in readings:
        return names("place"), values
    return names("place"), [_channel(c, value, values) for c in names("channel") for value in values]


def _channel(label: str, value: str, values: Sequence[str]) -> str:
    return label if len(values) == 1 else f"{label} {value}"


def to_array(
    readings: pl.DataFrame,
    clock: Clock,
    steps: int,
    ids: Sequence[str],
    channels: Sequence[str],
    how: str | None = "mean",
) -> tuple[NDArray[np.float32], NDArray[np.float32] | None]:
    """Values [time, place, channel] of the first `steps` intervals; and if any has several, how many.

    Those are averaged, or with `how` as 'sum', added. Other times, places and channels are left out.
    """
    check_size(steps, len(ids), len(channels))
    keys, columns = key_columns(readings), value_columns(readings)
    rows = readings.select(*keys, *columns).with_columns(index=pl.Series(index_of(clock, readings["time"])))
    rows = rows.filter(pl.col("index").is_between(0, steps - 1))
    if not has_repeats(rows.rename({"index": "time"})):
        return _scattered(rows, steps, ids, channels), None
    groups = rows.group_by("index", *keys)
    total = pl.when(pl.col(columns).count() > 0).then(pl.col(columns).sum())
    values = _scattered(groups.agg(total if how == "sum" else pl.col(columns).mean()), steps, ids, channels)
    several = _scattered(groups.agg(pl.col(columns).count().cast(pl.Float32)), steps, ids, channels)
    return values, several if (several > 1).any() else None


def _scattered(rows: pl.DataFrame, steps: int, ids: Sequence[str], channels: Sequence[str]) -> np.ndarray:
    values, columns = np.full((steps, len(ids), len(channels)), np.nan, np.float32), value_columns(rows)
    index, names = rows["index"].to_numpy(), [name.removeprefix(VALUE) for name in columns]
    if "place" not in rows:
        position = {name: at for at, name in enumerate(ids)}
        for name in position.keys() & names:
            values[index, position[name], 0] = rows[VALUE + name].to_numpy()
        return values

    def positions(labels: pl.Series, among: Sequence[str]) -> np.ndarray:
        return labels.cast(pl.Enum(among), strict=False).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()

    place = positions(rows["place"], ids)
    for name in names:
        if "channel" in rows:
            channel = positions(rows["channel"] + _channel("", name, names), channels)
        else:
            channel = np.full(len(rows), channels.index(name) if name in channels else -1)
        known = (place >= 0) & (channel >= 0)
        values[index[known], place[known], channel[known]] = rows[VALUE + name].to_numpy()[known]
    return values


def as_grid(places: Places) -> Places:
    """Places named r0c0, r0c1, ... as the grid that they are, with the bounds that their centres imply."""
    last = re.fullmatch(r"r(\d{1,6})c(\d{1,6})", places.ids[-1])
    if not last or (grid := Grid(int(last[1]) + 1, int(last[2]) + 1)).size != len(places):
        return places
    if grid.ids() != places.ids:
        return places
    centres = places.coordinates
    if centres is None or np.isnan(centres).any() or min(grid.rows, grid.columns) == 1:
        return Places(places.ids, centres, grid)
    (north, west), (south, east) = centres[0], centres[-1]
    up, out = (north - south) / (grid.rows - 1) / 2, (east - west) / (grid.columns - 1) / 2
    south, west, north, east = (round(float(x), 6) for x in (south - up, west - out, north + up, east + out))
    bounded = Grid(grid.rows, grid.columns, (south, west, north, east))
    return Places.of_grid(bounded) if up > 0 < out else places
