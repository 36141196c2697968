"""The clock that a series is built on."""

import dataclasses

import numpy as np
import polars as pl

from stjax.data.clock import Clock, to_instants
from stjax.errors import StjaxError
from stjax.io.options import Options
from stjax.io.parsing.times import parse_times, zone_with


def reference_clock(interval: int, timezone: str | None, options: Options) -> Clock:
    """A clock with the right ticks, before the data's first interval is known."""
    if options.like is not None:
        own = options.like.clock
        return dataclasses.replace(own, interval=interval) if own.is_coarse else own
    return Clock.holding(np.datetime64("2020-01-15T12:00"), interval, timezone)


def clock_from_options(options: Options, what: str) -> Clock:
    """The clock of data that has no times of its own."""
    if options.start is None or options.interval is None:
        absent = [f"--{name}" for name in ("start", "interval") if getattr(options, name) is None]
        raise StjaxError(
            f"{what} has no times. Give {' and '.join(absent)}: when its first interval starts and how long "
            "each lasts, as in --start 2016-07-01 --interval 5min."
        )
    stamps = parse_times(pl.Series([options.start]), options.date_order)
    if stamps.wall.has_nulls():
        raise StjaxError(f"Can't read --start {options.start!r}. Write it like --start 2016-07-01T06:00.")
    wall = stamps.wall.to_numpy().astype("datetime64[s]")[0]
    if stamps.offset is None or (options.like is not None and options.timezone is None):
        return Clock(to_instants([wall], options.timezone)[0], options.interval, options.timezone)
    instant = wall - np.timedelta64(stamps.offset[0], "s")
    zone = options.timezone or zone_with([(int(instant.astype(np.int64)), stamps.offset[0])]) or "UTC"
    return Clock(instant, options.interval, zone)
