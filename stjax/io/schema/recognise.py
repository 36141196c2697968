"""What kind of data a table holds: trips, GPS trajectories, or readings."""

import dataclasses

from stjax.errors import StjaxError
from stjax.io.parsing.vocabulary import means, side
from stjax.io.schema.columns import Column, Roles
from stjax.io.schema.coordinates import find_coordinates
from stjax.io.schema.draft import Draft, Schema
from stjax.io.schema.long_steps import settle_periods
from stjax.io.schema.readings.hours import dates_across
from stjax.io.schema.readings.roles import recognise_readings
from stjax.io.schema.times import Time, choose_time, find_times, settle_dates, spelling_of
from stjax.io.schema.tracks import recognise_tracks
from stjax.io.schema.trips import are_trips, journey_times, recognise_trips, refuse_trips_from_nowhere

_PREPARED_ROLES = {role: role for role in ("time", "place", "channel", "value", "name")}
_PREPARED_ROLES |= {"latitude": "lat", "longitude": "lon", "coverage": "value"}


def recognise(draft: Draft, kind: str | None = None, numbered_slots: bool = True) -> Schema:
    """Completes the roles that the draft was given. `kind` settles what a few rows alone can't."""
    table = draft.table
    if not draft.given and table.is_prepared:
        roles: Roles = {}
        for at, title in enumerate(table.titles):
            if role := _PREPARED_ROLES.get(title):
                roles[role] = (*roles.get(role, ()), at)
        return Schema("readings", roles, prepared=True)
    times = _find_times(draft)
    draft.assign("polyline", *draft.free(lambda c: c.holds_polylines and not _is_a_road(c))[:1])
    journey = journey_times(draft, times)
    # Under a header, two steady columns of decimals are more likely two sensors, unless the rows are trips.
    is_timed = any("time" in role for role in draft.roles)
    are_ends = bool(journey) and len(draft.free(lambda c: c.could_be_degrees)) == 4
    _find_coordinates(draft, guess=is_timed and (not table.header or are_ends))
    is_open = not draft.given & {"value", "place", "id", "polyline", "lat"}
    has_a_start = journey or draft.has("start_lat") or "start_place" in draft.given
    is_a_trips_id = has_a_start and not draft.has("lat") and not draft.given & {"value", "place", "polyline"}
    if (is_open or is_a_trips_id) and are_trips(draft, journey):
        return _with_packed_clock(draft, recognise_trips(draft, times))
    is_placed = draft.has("lat") or draft.has("polyline")
    if is_open and kind is None and journey and draft.has("start_time", "end_time") and not is_placed:
        refuse_trips_from_nowhere(draft)
    if not draft.has("time") and (first := draft.roles.get("start_time") or draft.roles.get("end_time")):
        draft.roles["time"] = first
    if draft.has("polyline") and "value" not in draft.given:
        draft.require_time("time")
        schema = draft.schema("trajectories", "time", "polyline", *(draft.given & {"id"}))
        return _with_packed_clock(draft, schema)
    if draft.has("time", "lat", "lon") and (tracks := recognise_tracks(draft, kind)):
        return _with_packed_clock(draft, tracks)
    if times and not draft.given & {"time", "start_time", "end_time"}:
        choose_time(draft, times)
    _free_ids_that_look_like_dates(draft, times)
    return recognise_readings(draft, numbered_slots)


def _is_a_road(lines: Column) -> bool:
    """A vehicle's path is its own, but a road link's shape comes back with each reading."""
    return lines.is_text and 12 <= len(lines.filled) >= 2 * lines.variety


def _find_times(draft: Draft) -> list[Time]:
    """Gives the roles of time that are open, and returns all the times found."""
    found = find_times(draft.free())
    for which, time in found:
        draft.roles.setdefault(f"{which}time", time)
        for position in time:
            draft.leave_out(draft.columns[position], "another time")
    is_timed = any("time" in role for role in draft.roles)
    settle_dates(draft, search=not is_timed and draft.options.start is None and not dates_across(draft))
    parts = draft.of_role("time")
    is_dated = draft.spelling.short_dates or len(parts) > 2 or any(column.holds_times for column in parts)
    are_edits = "time" not in draft.given and all(
        means(draft.table.title(at[0]), "edited") for _, at in found
    )
    is_a_trip = draft.has("start_time") or draft.has("end_time")
    is_open = not (is_a_trip or draft.settled or draft.options.start or dates_across(draft))
    if is_open and (not is_dated or (found and are_edits)):
        settle_periods(draft)
    return [] if draft.spelling.period else [time for _, time in found]


def _free_ids_that_look_like_dates(draft: Draft, times: list[Time]) -> None:
    """What passed for a date, and is not named as one, may yet tell rows apart, as lane 01-02-03 does."""
    for role in {"start_time", "end_time"} - draft.given:
        draft.roles.pop(role, None)
    for column in (draft.columns[time[0]] for time in times):
        if column.is_text and column.holds_dates_only and not means(column.name, "time"):
            draft.left_out.discard(column.position)


def _find_coordinates(draft: Draft, guess: bool) -> None:
    guess = guess and not draft.given & {"value", "lat", "start_lat"}
    for role, positions in find_coordinates(draft.table, draft.free(), draft.options.bounds, guess).items():
        draft.roles.setdefault(role, positions)
    for which in ("", "start_", "end_"):
        for axis, other in (("lat", "lon"), ("lon", "lat")):
            if draft.has(which + axis) and not draft.has(which + other):
                partners = [c for c in draft.free() if means(c.name, other) and side(c.name) in (which, "")]
                if not partners:
                    raise StjaxError(f"--columns names {which}{axis} but not {which}{other}. Give both.")
                draft.assign(which + other, partners[0])


def _with_packed_clock(draft: Draft, schema: Schema) -> Schema:
    """The schema, knowing whether any of its hours are written like 630."""
    times = (time for role, time in schema.roles.items() if "time" in role)
    is_packed = any(spelling_of(draft, time).packed_clock for time in times)
    return dataclasses.replace(schema, spelling=dataclasses.replace(schema.spelling, packed_clock=is_packed))
