"""Trips and trajectories, streamed from their tables to a series of counts."""

import contextlib
import dataclasses
import itertools
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from stjax.data.clock import DAY, WEEK, Clock
from stjax.data.coverage import Coverage
from stjax.data.limits import MAX_FLOW_TRIPS
from stjax.data.places import Grid, Places
from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.io.builders.clocks import reference_clock
from stjax.io.builders.geometry import coordinates_of
from stjax.io.builders.periods import period_clock, period_of
from stjax.io.counting.counter import MAX_GAP, FlowCounter
from stjax.io.counting.defaults import Survey, grid_of_cells
from stjax.io.counting.gaps import main_period, missing_intervals, stretches
from stjax.io.counting.once import count_each_once
from stjax.io.options import Options
from stjax.io.parsing.positions import metres_between
from stjax.io.records.parser import POINT_INTERVAL
from stjax.io.records.stream import RecordStream
from stjax.io.schema.tracks import FASTEST
from stjax.io.summary import ReadSummary

LOOSE_SHARE = 0.05  # Where more of the trips start at no station, counting by station would lose too many.
POINTS_IN_MEMORY = 2_000_000
_SHARES = 64  # Files among which the vehicles are shared out, when their points don't fit in memory.


def count(stream: RecordStream, locations: pl.DataFrame | None, report: ReadSummary) -> Series:
    options, roles = stream.options, stream.parsers[0].schema.roles
    is_trips = stream.kind == "trips"
    wants_grid = bool(options.grid or options.cell or options.bounds)
    by_station = "start_place" in roles and not wants_grid and not _many_lack_stations(stream, report)
    has_positions = (
        "start_lat" in roles or locations is not None or remembered_stations(options.like) is not None
    )
    if "start_place" in roles and wants_grid and not has_positions:
        raise StjaxError(
            "These trips name stations or zones but have no coordinates, so they can't be put on a grid. "
            "Give their positions with --locations FILE, or leave out --grid, --cell and --bounds."
        )
    if options.like is not None and not by_station and options.bounds is None:
        raise StjaxError(
            "The run's data has no grid with known bounds, so coordinates can't be counted for it. "
            "Give a table of values for its places, or its grid's bounds with --bounds."
        )
    _say_assumptions(stream, report)

    stations = None
    if "start_place" in roles and wants_grid and locations is not None:
        stations = _stations(stream, locations, report)
    elif "start_place" in roles and wants_grid and options.like is not None:
        stations = remembered_stations(options.like)

    def records(keep: bool = False) -> Iterator[pl.DataFrame]:
        for frame in stream.records(keep):
            yield frame if by_station else at_stations(frame, stations)

    survey = Survey()
    grid = None if by_station else _given_grid(options)
    if grid is None or options.interval is None or options.interval > DAY or stream.may_have_offsets:
        for frame in records(keep=True):
            survey.add(frame)
        if not survey.days:
            raise StjaxError("No row has a readable time and position. Check the columns (--columns).")
    timezone = stream.timezone()
    clock = _clock(survey, stream, report)
    places = survey.places() if by_station else Places.of_grid(grid or survey.grid(options, report))
    has_ends = not is_trips or any({"end_lat", "end_place"} & p.schema.roles.keys() for p in stream.parsers)
    tally = FlowCounter(clock, places, flows=(flows := is_trips and has_ends and options.flows))
    if is_trips:
        tally = count_each_once(records, tally, report)
    else:
        for frame in _whole_vehicles(records()):
            _check_tracks(frame, stream, report)
            tally.add_points(frame, options.max_gap or MAX_GAP)
    if stream.timezone() != timezone:
        raise StjaxError("Only some times carry a UTC offset. Name the city's zone with --timezone.")
    if flows and not tally.has_flows:
        report.warn(f"Left out the origin-destination counts, whose limit is {MAX_FLOW_TRIPS:,} trips.")
    channels = ("start", "end") if is_trips else ("inflow", "outflow")
    positions = None if stations is None else [list(row) for row in stations.iter_rows()]
    recipe = dataclasses.replace(stream.recipe(), counts=True, stations=positions)
    series = _series(tally, channels if has_ends else channels[:1], stream, report)
    return dataclasses.replace(series, places=series.places.named(stream.names()), recipe=recipe)


def _clock(survey: Survey, stream: RecordStream, report: ReadSummary) -> Clock:
    """Weeks and months are counted by the day, unless the rows are already counts for whole ones."""
    options, days = stream.options, np.array(sorted(survey.days))
    may_be_periods = "count" in stream.parsers[0].roles and len(survey.times_of_day) <= 2
    if may_be_periods and (options.interval or WEEK) > DAY and (period := period_of(np.diff(days) * DAY)):
        times = (frame["start_time"].drop_nulls().unique() for frame in stream.records(keep=True))
        return period_clock(np.unique(pl.concat(times).to_numpy()), period, stream)[0]
    return reference_clock(min(options.interval or survey.interval(report), DAY), stream.timezone(), options)


def _many_lack_stations(stream: RecordStream, report: ReadSummary) -> bool:
    """Whether trips that have coordinates need a grid, by the beginnings of a few of their tables."""
    parsers = [p for p in stream.parsers[:: len(stream.parsers) // 4 + 1] if "start_lat" in p.schema.roles]
    if not parsers or stream.options.like is not None:
        return False
    beginnings = (p.parse(batch)[0] for p in parsers for batch in itertools.islice(p.batches(), 1))
    trips = pl.concat(frame["start_place", "start_lat"] for frame in beginnings).drop_nulls("start_lat")
    are_addresses = trips["start_place"].n_unique() > max(len(trips) / 2, 50)
    if is_loose := are_addresses or trips["start_place"].null_count() > LOOSE_SHARE * len(trips):
        report.note("Many trips have only coordinates, so they are counted on a grid.")
    return is_loose and "start_place" not in stream.options.columns


def _stations(stream: RecordStream, locations: pl.DataFrame, report: ReadSummary) -> pl.DataFrame:
    """`place`, `lat` and `lon` of the stations that the trips name."""
    survey = Survey()
    for trips in stream.records(keep=True):
        survey.add(trips)
    ids = survey.places().ids
    lat, lon = coordinates_of(ids, locations, report).T
    if np.isnan(lat).any():
        report.warn(f"--locations has no position for {listed(np.array(ids)[np.isnan(lat)])}.")
    return pl.DataFrame({"place": ids, "lat": lat, "lon": lon}).drop_nans()


def remembered_stations(like: Series | None) -> pl.DataFrame | None:
    rows = None if like is None else like.recipe.stations
    return None if rows is None else pl.DataFrame(rows, ["place", "lat", "lon"], orient="row")


def at_stations(trips: pl.DataFrame, locations: pl.DataFrame | None) -> pl.DataFrame:
    """Trips between stations as trips between the stations' coordinates."""
    for which in ("start_", "end_"):
        if f"{which}place" in trips and locations is not None:
            known = trips.select(place=f"{which}place").join(
                locations, "place", "left", maintain_order="left"
            )
            trips = trips.with_columns(known[axis].alias(which + axis) for axis in ("lat", "lon"))
    return trips.drop("start_place", "end_place", strict=False)


def _given_grid(options: Options) -> Grid | None:
    if options.bounds and options.grid:
        return Grid(*options.grid, options.bounds)
    return grid_of_cells(options.bounds, options.cell, False) if options.bounds and options.cell else None


def _say_assumptions(stream: RecordStream, report: ReadSummary) -> None:
    for parser in stream.parsers:
        roles = parser.schema.roles
        if "polyline" in roles and stream.options.point_interval is None:
            report.note(
                f"Took polylines as [lon, lat] points {POINT_INTERVAL} seconds apart (--point-interval)."
            )
        elif "lat" in roles and "id" not in roles:
            report.note("Found no vehicle id, so each file is one vehicle (--columns id=NAME).")
        elif "duration" in roles and "end_time" not in roles:
            names = {0.001: "milliseconds", 1: "seconds", 60: "minutes", 3600: "hours"}
            unit = names[parser.schema.duration_unit]
            report.note(
                f"Took durations to be in {unit}. A name such as duration_min or duration_sec settles it."
            )
        elif {"end_lat", "end_place"} & roles.keys() and "end_time" not in roles:
            report.warn(
                "Found no time of arrival, so each trip ends when it starts (--columns end_time=NAME)."
            )


def _check_tracks(points: pl.DataFrame, stream: RecordStream, report: ReadSummary) -> None:
    """Warns where a vehicle's points jump about as no one vehicle could."""
    if any("polyline" in parser.schema.roles for parser in stream.parsers):
        return
    track = points.head(10_000).drop_nulls().sort("id", "time")
    metres = metres_between(track["lat"].to_numpy(), track["lon"].to_numpy())
    seconds = np.diff(track["time"].to_physical().to_numpy()) / 1000
    too_fast = (metres > FASTEST * (seconds + 1))[np.diff(track["id"].to_numpy()) == 0]
    if len(too_fast) >= 20 and too_fast.mean() > 1 / 3:
        report.warn(
            "These points move too fast to be one vehicle. Name the vehicles with --columns id=NAME or, if "
            "each row is the start of a trip, use --columns start_lat=NAME,start_lon=NAME."
        )


def _whole_vehicles(batches: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Regroups points so that each frame has all of its vehicles', through scratch files if they are many."""
    held: list[pl.DataFrame] = []
    with contextlib.ExitStack() as stack:
        folder, spills = None, 0

        def spill(folder: Path) -> None:
            shared = pl.concat(held).with_columns(share=pl.col("id") % _SHARES)
            for (share,), part in shared.partition_by("share", as_dict=True, include_key=False).items():
                part.write_ipc(folder / f"{share}-{spills}")
            held.clear()

        try:
            for points in batches:
                held.append(points.select(pl.col("id").hash(), "time", "lat", "lon"))
                if sum(map(len, held)) > POINTS_IN_MEMORY:
                    folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stjax-")))
                    spill(folder)
                    spills += 1
            if folder is not None and held:
                spill(folder)
        except OSError as error:
            raise StjaxError(
                f"Can't write scratch files: {error}. Set TMPDIR to a folder with room."
            ) from error
        if held:
            yield pl.concat(held)
        for share in range(_SHARES) if folder else ():
            if parts := [pl.read_ipc(path.read_bytes()) for path in Path(folder or "").glob(f"{share}-*")]:
                yield pl.concat(parts)


def _series(
    tally: FlowCounter, channels: tuple[str, ...], stream: RecordStream, report: ReadSummary
) -> Series:
    """Applies the rules of span and gaps."""
    is_trips = stream.kind == "trips"
    index, activity = tally.active()
    if not len(index):
        raise StjaxError("No row has a readable time and position. Check the columns (--columns).")
    days, day = np.unique(tally.clock.local(index).astype(np.int64) // DAY, return_inverse=True)
    by_day = np.bincount(day, activity).astype(np.int64)
    low, high = main_period(days, by_day, stream.options.like is not None)
    kept = ((days[day] >= low) & (days[day] <= high)) | bool(stream.options.keep_strays)
    first, stop = int(index[kept][0]), int(index[kept][-1]) + 1
    values, active = tally.window(first, stop)
    clock = tally.clock.shifted(first)
    missing = missing_intervals(active, clock)

    for what, number in tally.dropped.items():
        report.drop(what, number)
    slots, totals = tally.totals()
    if not kept.all():
        dates = listed(np.unique(days[day][~kept]).astype("datetime64[D]"), 3)
        strays = totals[(slots < first) | (slots >= stop), 0] if is_trips else activity[~kept]
        report.drop(
            f"{'starts' if is_trips else 'points'} on stray dates far from the rest ({dates}), which "
            "--keep-strays would keep",
            int(strays.sum()),
        )
    if is_trips:
        report.drop("ends before the first start's interval", int(totals[slots < first, 1].sum()))
        report.drop("ends after the last start's interval", int(totals[slots >= stop, 1].sum()))
        report.drop("ends in a gap", int(totals[np.isin(slots, first + np.flatnonzero(missing)), 1].sum()))
    outside = tally.dropped[f"{'starts' if is_trips else 'points'} outside the bounds"]
    if outside == activity.sum() and not totals.any() and stream.options.like is None:
        raise StjaxError(
            "Nothing lies inside the bounds. Check --bounds (south,west,north,east), and that latitude and "
            "longitude are not swapped (--columns); or leave --bounds out to have them chosen."
        )
    if not is_trips and not totals.any() and stream.options.like is None:
        report.warn("No vehicle ever changes cell. If the ids are fixed sensors, use --columns place=NAME.")
    if outside > activity.sum() / 2:
        report.warn("Most of the data lies outside the bounds. Check --bounds (south,west,north,east).")
    if missing.any():
        values[missing] = np.nan
        report.note(_describe_gaps(missing, clock, "start" if is_trips else "point"))
    flows = tally.take_flows(first, ~missing)
    values = np.ascontiguousarray(values[:, :, : len(channels)])
    shares = np.array(tally.edge_shares(first, active))[:, None, None] * np.ones(values.shape[1:])
    coverage = None if stream.options.raw else Coverage.of(clock, np.array([0, len(values) - 1]), shares)
    return Series(values, clock, tally.places, channels, flows=flows, coverage=coverage)


def _describe_gaps(missing: np.ndarray, clock: Clock, event: str) -> str:
    starts, stops = stretches(missing)
    longest = np.sort(np.argsort(starts - stops, kind="stable")[:3])
    spans = [f"{clock.span(stops[at] - starts[at])} from {clock.iso(starts[at])[0][:16]}" for at in longest]
    more = f", and {len(starts) - 3:,} shorter" if len(starts) > 3 else ""
    return f"Marked as missing, not zero, where there is no {event} at all: {', '.join(spans)}{more}."
