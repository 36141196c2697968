"""Reads the files that `stjax serve` was given, for all its processes, so that they fit its store."""

import dataclasses
import json
import logging
import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from stjax.data.joining import with_places_of
from stjax.data.series import Series
from stjax.data.zones import calendar_of
from stjax.errors import StjaxError
from stjax.io.builders.geometry import read_locations
from stjax.io.formats.netcdf import read_series, write_series
from stjax.io.options import Options
from stjax.io.read import read
from stjax.io.summary import ReadSummary
from stjax.serve.demo import history_and_replay
from stjax.serve.settings import Settings
from stjax.serve.store.added import TABLE, Added
from stjax.serve.store.city import READINGS, differs, end_of, from_bytes, history_of, kind_of, to_bytes
from stjax.serve.store.store import LEASE_SECONDS, Store

log = logging.getLogger(__name__)


def with_history(
    settings: Settings, files: Sequence[str], reading: Mapping[str, Any], scratch: Path
) -> Settings:
    """Settings that name a history in `scratch`, unless they name a run. With no files, it is the demo's."""
    if settings.run:
        return _with_locations(dataclasses.replace(settings, reading=reading), reading)
    if files:
        series = read(list(files), **reading, flows=False)
    else:
        series, later = history_and_replay()
        write_series(later, scratch / "replay.nc")
        settings = dataclasses.replace(settings, replay=(str(scratch / "replay.nc"),))
    write_series(series, scratch / "history.nc")
    name = (
        re.sub(r"[/\\\0]", "-", series.name).strip(". ") or "series"
    )  # The store's folder is named after it.
    settings = dataclasses.replace(
        settings, run=name, history=str(scratch / "history.nc"), files=tuple(files), reading=reading
    )
    is_written = not settings.replay and (settings.update_every or not settings.redis)
    if is_written and any(settings.folder.resolve().is_relative_to(Path(file).resolve()) for file in files):
        raise StjaxError(
            f"The store would be in {settings.folder}, among the files to read. Name another with --store."
        )
    return _with_locations(settings, reading)


def _with_locations(settings: Settings, reading: Mapping[str, Any]) -> Settings:
    """The table of locations may list sensors that have yet to send their first reading."""
    if "locations" not in reading:
        return settings
    options = Options.of(**{name: reading.get(name) for name in ("encoding", "crs", "bounds", "decimal")})
    table = read_locations(reading["locations"], options, ReadSummary())
    rows = table.unique("place", keep="first", maintain_order=True).fill_nan(None)
    locations = tuple(
        Added(place, name or "", *(() if None in (lat, lon) else (lat, lon)))
        for place, name, lat, lon in rows.select("place", "name", "lat", "lon").iter_rows()
    )
    return dataclasses.replace(settings, locations=locations)


def launched_history(settings: Settings) -> Series:
    history = read_series(settings.history) if settings.history else history_of(settings.run)
    history.clock.require_days("The live service")
    return history if settings.history else settings.as_asked(history)


def reconciled(history: Series, settings: Settings, store: Store) -> Series:
    """The history to serve from a store that an earlier start has left.

    A store that the feed never reached binds nobody. Any other keeps what was chosen for it.
    """
    if (stored := store.city()) is None:
        return history
    city, is_alone = from_bytes(stored), settings.role == "all"
    is_unlike = differs(city, history) or (settings.files and _adds_up_anew(city, history))
    if is_unlike and is_alone and _is_unused(store, settings):
        store.clear()
        return history
    if is_unlike and settings.history:
        history = _read_like(city, history, settings)
        write_series(history, settings.history)
    if settings.history and history.holidays != city.holidays and _has_zones_holidays(history, settings):
        log.info("The store keeps the holidays that it began with, if any. For others, give --holidays.")
        history = dataclasses.replace(history, holidays=city.holidays, weekend=city.weekend)
        write_series(history, settings.history)
    if not differs(city, history) and kind_of(city) == kind_of(history):
        _follow_recipe(city, history, store)
    until = json.loads(store.published("status")[0] or b"{}").get("until")
    if is_alone and until is not None and not differs(city, history) and until < end_of(history, city):
        store.withdraw_view()
    return history


def _has_zones_holidays(history: Series, settings: Settings) -> bool:
    zone = history.clock.timezone
    return zone is not None and "holidays" not in settings.reading and history.holidays == calendar_of(zone)


def _sums(series: Series) -> list[bool]:
    """Which channels add up the readings of an interval. The first releases did so only when told to."""
    known, how = series.recipe.quantities or {}, series.recipe.aggregate
    return [how == "sum" if how else known.get(name) == "count" for name in sorted(series.channels)]


def _adds_up_anew(city: Series, history: Series) -> bool:
    """Whether the files' readings were merged in another way than the store's frames."""
    return bool(history.recipe.step or history.recipe.side_by_side) and _sums(city) != _sums(history)


def _follow_recipe(city: Series, history: Series, store: Store) -> None:
    """New rows are read as this history was, and may still have the columns of the earlier ones."""
    layouts = [*history.recipe.layouts]
    layouts += [layout for layout in city.recipe.layouts if layout not in layouts]
    recipe = dataclasses.replace(history.recipe, layouts=layouts)
    if json.dumps(recipe.as_json()) != json.dumps(city.recipe.as_json()):
        store.describe_city(to_bytes(dataclasses.replace(city, recipe=recipe)))


def _is_unused(store: Store, settings: Settings) -> bool:
    fetched_again = ("weather",) if settings.weather_url else ()
    tables = {"activity", "frames", "rows", TABLE, "weather"}.difference(fetched_again)
    if store.holds_data(*tables):
        return False
    if store.holds_data("leader"):  # The lease of a worker that has just been stopped soon ends.
        time.sleep(LEASE_SECONDS)
    return not store.holds_data("leader", *tables)


def _read_like(city: Series, history: Series, settings: Settings) -> Series:
    """With the store's grid, interval and sums where the command names none, and with all its places."""
    if settings.files and kind_of(city) == kind_of(history) != READINGS:
        chosen: dict[str, Any] = {"interval": f"{city.clock.interval}s"}
        if (grid := city.places.grid) is not None:
            chosen["bounds"] = grid.bounds
            chosen["grid"] = None if "cell" in settings.reading else (grid.rows, grid.columns)
        if (city.clock.interval, grid) != (history.clock.interval, history.places.grid):
            log.info("Reading the files again, to count them as the store's frames were counted.")
            history = read(list(settings.files), **(chosen | dict(settings.reading)), flows=False)
    elif settings.files and _adds_up_anew(city, history):
        how = "sum" if all(_sums(city)) else "mean"
        if settings.reading.get("aggregate", how) != how:
            raise StjaxError(
                f"The store's frames were made with --aggregate {how}. Give that, or name another --store."
            )
        log.info(f"The store keeps the --aggregate {how} that it began with. A new --store would not.")
        history = read(list(settings.files), **{**settings.reading, "aggregate": how}, flows=False)
    is_related = not set(city.places.ids).isdisjoint(history.places.ids)
    return with_places_of(history, city) if is_related else history
