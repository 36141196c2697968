"""The roles in a table of readings: first the time, then the place, and then which numbers are readings."""

import dataclasses
import itertools
import re

import numpy as np
import polars as pl

from stjax.errors import StjaxError
from stjax.io.parsing.cells import parse_ids
from stjax.io.parsing.positions import split_points
from stjax.io.parsing.vocabulary import means, only_means, side
from stjax.io.schema.columns import Column, its_columns, positions_of
from stjax.io.schema.draft import Draft, Schema
from stjax.io.schema.long_steps import months_across, periods_across
from stjax.io.schema.readings.hours import dates_across, settle_clock, shift_to_starts, slots_across
from stjax.io.schema.readings.keys import find_key
from stjax.io.schema.readings.panel import Panel
from stjax.io.schema.readings.places import find_name, find_place
from stjax.io.schema.readings.values import find_values
from stjax.io.schema.reshape import lacks_dates

_ROLES = ("time", "place", "channel", "value", "lat", "lon", "name", "weather")
_VERY_WIDE = 200  # Columns, beyond which a table with one row a time is not read twice.


def recognise_readings(draft: Draft, numbered_slots: bool = True) -> Schema:
    """Readings, or counts of trips where the place turns out to be a pair of places."""
    if "id" in draft.given:
        draft.roles.setdefault("place", draft.roles["id"])
        draft.given.remove("id")
    if not draft.has("time"):
        across = dates_across(draft) or (draft.options.start is None and periods_across(draft))
        return _by_dates_across(draft, across) if across and not draft.has("value") else _untimed(draft)
    is_open = not _is_as_trained(draft) and not _is_plainly_wide(draft)
    if is_open:
        time = draft.roles["time"]
        draft.look_at(draft.evidence.whole_days(time[: 3 if len(time) > 2 else 1]))
    if draft.spelling.period:
        draft.assign("value", *(slots := {} if draft.has("value") else months_across(draft)), why="a month")
    elif slots := {} if draft.has("value") else slots_across(draft, numbered_slots):
        draft.assign("value", *slots, why="a time of day")
        shift = shift_to_starts(draft, [*slots.values()])
        draft.spelling = dataclasses.replace(draft.spelling, clock_shift=shift)
    elif not draft.settled:
        settle_clock(draft, search="time" not in draft.given)
    panel = Panel(draft) if is_open else None
    key = _find_place(draft, panel) if panel else []
    if slots:
        _leave_out_the_rest(draft)
        schema = draft.schema("readings", *_ROLES)
        return dataclasses.replace(schema, times_across=True, slots=tuple(slots.values()))
    if not draft.has("value"):
        find_values(draft, panel, panel.by(key) if panel else None)
    if draft.given.isdisjoint(_ROLES[1:]) and (pair := find_pair(draft, key, draft.of_role("value"))):
        return _trips_between(draft, *pair)
    if draft.has("channel") and not (draft.has("place") or draft.has("lat")):
        draft.roles["place"] = draft.roles.pop("channel")
        draft.given.discard("channel")
    return draft.schema("readings", *_ROLES)


def _is_as_trained(draft: Draft) -> bool:
    """Whether a stored run's roles say all there is to say about where the places are."""
    if not draft.settled or (like := draft.options.like) is None:
        return False
    ids = {name.casefold() for name in like.places.ids}
    is_wide = draft.table.header is None or any(title.casefold() in ids for title in draft.table.titles)
    return draft.has("place") or draft.has("lat") or is_wide or ids == {"total"}


def _is_plainly_wide(draft: Draft) -> bool:
    times = pl.DataFrame([column.sample for column in draft.of_role("time")])
    is_wide = draft.table.width > _VERY_WIDE and not draft.free(lambda c: c.is_text)
    return is_wide and len(draft.evidence.tables) == 1 and times.n_unique() > 0.99 * len(times) > 400


def _find_place(draft: Draft, panel: Panel) -> list[Column]:
    """Gives `place`, `channel` and `name` where they are open, and returns all that tells the rows apart."""
    draft.assign("channel", *draft.free(lambda c: c.is_text and only_means(c.name, "channel"))[:1])
    channel, position = draft.of_role("channel"), draft.of_role("lat") + draft.of_role("lon")
    if draft.has("place"):
        key = draft.of_role("place") + channel
        for column in (others := find_key(draft, panel, key)):
            draft.leave_out(column, "tells rows apart, but --columns place= doesn't include it")
    else:
        place, others = find_place(draft, panel, channel), []
        if set(place) & set(position):
            place = [] if set(place) <= set(position) else [*dict.fromkeys(position + place)]
        why = "tells the rows of each time apart" if panel.by([]).clashes else "names the place"
        draft.assign("place", *place, why=why)
        key = (place or position) + channel
        _refuse_erratic(draft, panel, place)
    _find_names(draft)
    _do_without_metres(draft)
    return key + others


def _do_without_metres(draft: Draft) -> None:
    """Places with ids need no positions, so those that are not in degrees don't stop the reading."""
    if not draft.has("place", "lat") or draft.options.crs or "lat" in draft.given:
        return
    lat = draft.of_role("lat")[0]
    northings = split_points(lat.sample, lat.name)[0] if lat.holds_points else lat.numbers
    if (northings.abs() > 180).sum() > northings.count() / 2:
        for column in draft.of_role("lat") + draft.of_role("lon"):
            draft.leave_out(column, "a position in metres or feet, which needs --crs")
        del draft.roles["lat"], draft.roles["lon"]


def _refuse_erratic(draft: Draft, panel: Panel, place: list[Column]) -> None:
    """Numbers that tell rows apart, but into places that come and go, may be readings after all."""
    is_named = (any(means(c.name, meaning) for meaning in ("place", "id", "lat", "lon")) for c in place)
    numbers = [c for c, named in zip(place, is_named, strict=True) if c.is_numeric and not named]
    for column in numbers if panel.by([]).clashes and draft.options.like is None else ():
        rest = [other for other in place if other is not column]
        is_listed_in_pairs = any(0.8 * c.variety < column.variety < 1.25 * c.variety for c in rest)
        if panel.churn(place) > max(0.5, panel.churn(rest) + 0.3) and not is_listed_in_pairs:
            values = draft.option(value=positions_of([column, *draft.free(lambda c: c.is_numeric)]))
            raise draft.error(
                f"only {column.label} tells some rows of one time apart, and it could be an id or a reading. "
                f"For an id, give {draft.option(place=positions_of(place))}; for a reading, {values}."
            )


def _find_names(draft: Draft) -> None:
    """The name stands in for one part of the place: 'Alder Ave' and 'NB' name the place '5101 NB'."""
    place = draft.of_role("place")
    parts = sorted(place, key=lambda c: (not means(c.name, "id"), -c.variety))
    for part in parts if draft.options.like is None else ():
        if not draft.has("name") and (name := find_name(part, draft.free())):
            draft.roles["name"] = positions_of(name if column is part else column for column in place)
            draft.reasons[name.position] = f"one name for each {part.label}"


def _leave_out_the_rest(draft: Draft) -> None:
    """Beside times across the header, nothing else is a reading."""
    total = np.nansum([column.values for column in draft.of_role("value")], axis=0)
    for column in draft.free():
        is_total = column.is_numeric and np.mean(column.values == total) > 0.9
        draft.leave_out(column, "the row's total" if is_total else "not under a time")
        if column.is_numeric and not is_total and re.search(r"\d", column.name):
            draft.report.warn(f"Left out the numbers under {column.name}, which is no time like the others.")


def _trips_between(draft: Draft, origin: Column, destination: Column) -> Schema:
    draft.roles |= {"start_time": draft.roles["time"], "count": draft.roles["value"]}
    draft.assign("start_place", origin, why="the first of two columns that list the same places")
    draft.assign("end_place", destination, why="the second of two columns that list the same places")
    return draft.schema("trips", "start_time", "start_place", "end_place", "count")


def _by_dates_across(draft: Draft, columns: list[Column]) -> Schema:
    """A row a place, and a column a time."""
    draft.assign("value", *columns, why="a time")
    if not draft.has("place"):
        draft.look_at(draft.evidence.beginnings())
        draft.file = None
        draft.assign("place", *find_place(draft, Panel(draft)), why="tells the rows apart")
    _find_names(draft)
    _leave_out_the_rest(draft)
    return dataclasses.replace(draft.schema("readings", *_ROLES), times_across=True)


def _untimed(draft: Draft) -> Schema:
    """A row an interval and a column a place, from --start on."""
    if draft.options.start is None or draft.has("lat"):
        raise StjaxError(why_no_times(draft))
    if not draft.has("value"):
        if texts := draft.free(lambda c: c.is_text and c.variety > 1):
            raise draft.error(
                f"{texts[0].label} holds text such as {texts[0].filled[0]!r}, and with --start each column "
                "must be one place's numbers. If it holds times, write them like 2021-03-04 17:30; else "
                "choose columns with --columns value=NAME+NAME."
            )
        find_values(draft, None, None)
    return draft.schema("readings", "place", "value")


def why_no_times(draft: Draft) -> str:
    table = draft.table
    sides = {side(column.name) for column in draft.columns}
    if draft.has("lat") or (table.width == 3 and len(draft.free(lambda c: c.could_be_degrees)) == 2):
        return f"{table.name} has positions but no times. If it lists places, pass it with --locations."
    if lacks_dates(table):
        return (
            f"{table.name} has times of day but no date. Put the date in the file's name, like "
            "counts-2024-05-13.csv, or give it with --start 2024-05-13."
        )
    if table.width <= 4 and {"start_", "end_"} <= sides:
        return f"{table.name} has no times and looks like a list of edges. Pass it with --edges."
    return (
        f"{table.name}: found no column of times. Name it with --columns time=NAME; or, if each row is one "
        "interval, give the first one's time and their length, as in --start 2012-03-01 --interval 5min. A "
        f"table of places goes with --locations, and one of links with --edges. {its_columns(table)}"
    )


def find_pair(draft: Draft, key: list[Column], counts: list[Column]) -> tuple[Column, Column] | None:
    """The origin and the destination, if the rows are counts of trips between them."""
    for pair in itertools.combinations(sorted(key, key=lambda column: column.position), 2):
        links = set(pl.DataFrame([parse_ids(column.sample) for column in pair]).unique().iter_rows())
        if not _are_journeys(links, 0.8 if pair[0].is_numeric else 0.5):
            continue
        is_count = len(counts) == 1 and counts[0].is_whole and np.nanmin(counts[0].values) >= 0
        # Lines 1 to 4 with stops 1 to 4 look just like four stations, unless none is paired with itself.
        could_be_two_kinds = pair[0].is_numeric and any(origin == end for origin, end in links)
        if is_count and not could_be_two_kinds:
            return pair
        if is_count and draft.options.like is None:
            origin, destination = ((column.position,) for column in pair)
            trips = draft.option(start_place=origin, end_place=destination, count=positions_of(counts))
            raise draft.error(
                f"{pair[0].label} and {pair[1].label} hold the same ids. If each row counts the trips from "
                f"one to the other, give {trips}; if the two together name a place, "
                f"{draft.option(place=positions_of(key))}."
            )
    return None


def _are_journeys(links: set[tuple[str, ...]], share: float) -> bool:
    """Whether this share of the places stand at both ends, in more pairs than a road network would link."""
    origins, ends = ({link[side] for link in links} for side in (0, 1))
    places, at_both = len(origins | ends), len(origins & ends)
    is_dense = len(links) >= min(0.6 * (len(origins) * len(ends) - at_both), 6 * places)
    return min(len(origins), len(ends)) >= 3 and at_both >= share * places and is_dense
