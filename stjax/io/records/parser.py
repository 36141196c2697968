"""From rows of a recognised table to typed records.

Records are a polars frame with the `row` that each came from, and by kind:

- trips: `start_time`, and where the table has them `end_time`, `start_lat`, `start_lon`, `end_lat`,
  `end_lon`, `start_place`, `end_place`, `count` and `id`;
- trajectories: `id`, `time`, `lat`, `lon`;
- readings: `time`, in a long table `place` (and `channel`, `lat`, `lon`, and `rest`, a hash of the unused
  cells), and a column for each value, named `VALUE` + its header.

Times are naive milliseconds on the series' clock: UTC instants if it has a zone, else wall-clock times.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from stjax.data.clock import MONTH
from stjax.errors import StjaxError
from stjax.io.formats.export import unescape_cell
from stjax.io.options import Options
from stjax.io.parsing.cells import LIKE_MISSING, MISSING, decimal_mark, is_blank, parse_ids, parse_numbers
from stjax.io.parsing.positions import polyline_points, split_points, to_degrees
from stjax.io.parsing.stamps import at_time_of_day, stamps_of
from stjax.io.parsing.times import TIME, Stamps, localise, parse_time_of_day, parse_times
from stjax.io.parsing.vocabulary import is_row_number
from stjax.io.schema.draft import Schema
from stjax.io.tables.table import OVERFLOW, ROW, Table

VALUE = "="
TABLE = "table"  # Which of several tables a reading is from.
TOO_MANY_FIELDS = "rows with more fields than columns"
POINT_INTERVAL = 15  # Seconds between the points of a polyline, unless given.
_NO_PROBLEMS = pl.DataFrame(schema={ROW: pl.Int64, "what": pl.String, "column": pl.String, "cell": pl.String})


class RecordParser:
    """Parses one table's batches. What it can't read is listed in `problems`, batch by batch."""

    def __init__(self, table: Table, schema: Schema, options: Options) -> None:
        self.table, self.schema, self.options = table, schema, options
        self.roles = {role: found for role, found in schema.roles.items() if role != "weather"}
        self.names: dict[str, str] = {}  # Of the place ids so far.
        numeric = (found for role, found in self.roles.items() if role.endswith(("lat", "lon", "value")))
        self.numeric = {at for found in numeric for at in found}
        if schema.is_wide and table.subtitles:
            self.names = _subtitles_as_names(table, self.roles["value"])
        self.wanted = sorted({at for found in self.roles.values() for at in found})
        self.rest: list[int] = []
        if schema.kind == "readings" and not schema.is_wide:
            others = sorted(set(range(table.width)) - set(self.wanted))
            self.rest = [at for at in others if table.title(at) and not is_row_number(table.title(at))]
            self.rest = [at for at in self.rest if not table.column(at).dtype.is_nested()]
        self.decimal = options.decimal
        self._find_decimal()
        self.offsets: set[tuple[int, int]] = set()  # Unix times, and the offsets written at them.
        self.has_wall_times = False
        self.rows = 0  # In the last batch, blank ones aside.
        self._problems: list[pl.DataFrame] = []
        self._rows = pl.Series(ROW, [], pl.Int64)

    def batches(self) -> Iterator[pl.DataFrame]:
        floats = self.numeric if self.decimal == "point" else set()
        return self.table.batches(sorted(self.wanted + self.rest), floats - self._paired())

    def _paired(self) -> set[int]:
        """Columns that hold both coordinates."""
        pairs = ((at, self.roles[role[:-3] + "lon"]) for role, at in self.roles.items() if "lat" in role)
        return {lat[0] for lat, lon in pairs if lat == lon}

    def parse(self, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The records, and the problems: their `row`, `what` was dropped, the `column` and the `cell`."""
        self._problems = []
        frame = self._filled_rows(frame)
        self._rows = frame[ROW].cast(pl.Int64)
        self.rows = len(frame) + sum(map(len, self._problems))
        self._find_decimal(frame)
        parse = {"trips": self._trips, "trajectories": self._points, "readings": self._readings}
        records = parse[self.schema.kind](frame)
        return records, pl.concat(self._problems) if self._problems else _NO_PROBLEMS

    def _find_decimal(self, batch: pl.DataFrame | None = None) -> None:
        """Settles the decimal mark, by the sample or else by the first batch that has any mark."""
        if self.decimal is not None:
            return
        last_chance = batch is not None
        frames = [self.table.sample] if batch is None else [self.table.sample, batch]
        cells = [frame[str(at)] for frame in frames for at in sorted(self.numeric - self._paired())]
        cells = [column.alias("") for column in cells if column.dtype == pl.String]
        text = pl.concat([pl.Series([], dtype=pl.String), *cells]).unique(maintain_order=True)
        mark = decimal_mark(text)
        if mark in ("point", "comma") and (mark == "point" or text.str.contains(",").any()):
            self.decimal = mark
        elif mark == "comma" and self.table.is_sheet and text.str.contains(r"\.\d\d0$").any():
            self.decimal = mark  # A cell of text, since a number would have lost its last zero.
        elif self.table.separator in (",", None) or not cells:
            self.decimal = "point"
        elif mark == "comma" and self.table.separator == ";":
            self.decimal = mark if last_chance else None
        elif mark is not None and last_chance:
            example = text.filter(text.str.contains(r"\d[.,]\d{3}"))[0].strip()
            if "." in example and self.table.separator != ";":
                self.decimal = "point"
            elif "value" not in self.roles:  # Degrees never run to thousands.
                self.decimal = "point" if "." in example else "comma"
            elif self.options.like is not None and self.options.like.recipe.usual_decimal:
                self.decimal = self.options.like.recipe.usual_decimal
            else:
                raise StjaxError(
                    f"{self.table.name}: in numbers such as {example}, the mark could start the decimals or "
                    "separate thousands. Say which mark starts decimals: --decimal point or --decimal comma."
                )

    def _filled_rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        if OVERFLOW in frame and frame[OVERFLOW].null_count() < len(frame):
            self._rows = frame[ROW].cast(pl.Int64)
            shifted = ~is_blank(frame[OVERFLOW])
            self._complain(shifted, TOO_MANY_FIELDS, "the extra field", frame[OVERFLOW])
            frame = frame.filter(~shifted)
        columns = [frame[str(at)] for at in self.wanted]
        is_timed = "time" in self.roles or "start_time" in self.roles
        if is_timed and all(column.has_nulls() for column in columns[1:] or columns):
            empty = pl.select(pl.all_horizontal(c.is_null() for c in columns[1:] or columns)).to_series()
            empty = empty.scatter(empty.arg_true(), is_blank(columns[0].filter(empty)))
            frame = frame.filter(~empty)
        return frame

    def _complain(self, where: pl.Series, what: str, column: str, cells: pl.Series) -> None:
        if where.any():
            shown = cells.filter(where)
            text = shown.cast(pl.String) if not shown.dtype.is_nested() else pl.Series([None] * len(shown))
            found = pl.DataFrame({ROW: self._rows.filter(where), "cell": text.cast(pl.String).str.head(60)})
            self._problems.append(found.select(ROW, what=pl.lit(what), column=pl.lit(column), cell="cell"))

    def _check(self, frame: pl.DataFrame, at: int, read: pl.Series, what: str, blanks: bool = False) -> None:
        """Complains of the cells that gave nothing; with `blanks`, of empty ones too."""
        raw = frame[str(at)]
        if read.null_count() > (0 if blanks else raw.null_count()):
            failed = read.is_null()
            if not blanks:
                failed = failed.scatter(failed.arg_true(), ~is_blank(raw.filter(failed)))
            self._complain(failed, what, self.table.label(at), raw)

    def _stamps(self, frame: pl.DataFrame, role: str) -> Stamps:
        cells = [frame[str(at)] for at in self.roles[role]]
        return stamps_of(cells, self.schema.spelling, self.options.date_order, self.options.day_start)

    def _on_clock(self, stamps: Stamps, ambiguous: str = "earliest") -> pl.Series:
        wall, offset, options = stamps.wall, stamps.offset, self.options
        if offset is None or (offset.is_null() & wall.is_not_null()).any():
            self.has_wall_times |= wall.null_count() < len(wall)
            wall_times = localise(wall, options.timezone, ambiguous) if options.timezone else wall
            if offset is None:
                return wall_times
        else:
            wall_times = wall
        instants = (wall.cast(pl.Int64) - offset * 1000).cast(TIME)
        if options.like is not None and options.timezone is None:
            return self._without_zone(stamps, instants).fill_null(wall_times)
        if options.timezone is None:
            at = pl.DataFrame({"at": instants.cast(pl.Int64) // 1000, "offset": offset}).drop_nulls()
            ends = at.group_by((pl.col("at") // 86_400).alias("day"), "offset").agg(pl.col("at").min())
            self.offsets.update(ends.select("at", "offset").iter_rows())
        return instants.fill_null(wall_times)

    def _without_zone(self, stamps: Stamps, instants: pl.Series) -> pl.Series:
        if zone := self.options.wall_zone:
            return instants.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.replace_time_zone(None)
        if stamps.offset is not None and not (stamps.offset != 0).any():
            raise StjaxError(
                f"{self.table.name} has UTC or Unix times, and the series has local times with no "
                "zone. Name the city's zone with --timezone."
            )
        return stamps.wall

    def _times(self, frame: pl.DataFrame, role: str, what: str) -> tuple[pl.Series, Stamps]:
        stamps = self._stamps(frame, role)
        positions = self.roles[role]
        at = positions[0]
        if len(positions) == 2 and stamps.wall.has_nulls():
            undated = parse_times(frame[str(at)], self.options.date_order).wall.null_count()
            at = positions[0] if undated == stamps.wall.null_count() else positions[1]
        self._check(frame, at, stamps.wall, f"{what} with no readable time", blanks=True)
        return self._on_clock(stamps), stamps

    def _position(self, frame: pl.DataFrame, which: str) -> dict[str, pl.Series]:
        (lat_at,), (lon_at,) = self.roles[f"{which}lat"][:1], self.roles[f"{which}lon"][:1]
        if lat_at == lon_at:
            lat, lon = split_points(frame[str(lat_at)], self.table.title(lat_at))
        else:
            lat, lon = (parse_numbers(frame[str(at)], self.decimal) for at in (lat_at, lon_at))
        self._check(frame, lat_at, lat, "positions that are not numbers")
        if lon_at != lat_at:
            self._check(frame, lon_at, lon, "positions that are not numbers")
        source = f"{self.table.name}: {self.table.label(lat_at)} and {self.table.label(lon_at)}"
        lat, lon = to_degrees(lat, lon, self.options.crs, source)
        return {f"{which}lat": lat, f"{which}lon": lon}

    def _ids(self, frame: pl.DataFrame, role: str) -> pl.Series:
        if self.schema.prepared:
            return frame[str(self.roles[role][0])].cast(pl.String)
        names = self._odd_places if role.endswith("place") else ()
        parts = [parse_ids(frame[str(at)], names) for at in self.roles[role]]
        if len(parts) == 1:
            return parts[0]
        return pl.select(pl.concat_str(parts, separator=" ", ignore_nulls=True).replace("", None)).to_series()

    @functools.cached_property
    def _odd_places(self) -> Sequence[str]:
        """A place may be called NA. Where a trip has no station, NA says so, unless all have such codes."""
        if self.options.like is not None:
            return [name for name in LIKE_MISSING if name in self.options.like.places.ids]
        if len(place := self.roles.get("place") or self.roles.get("start_place", ())) != 1:
            return ()
        are_codes = self.table.column(place[0]).cast(pl.String).str.contains(r"^[A-Z]{1,4}$").all()
        return LIKE_MISSING if are_codes or "place" in self.roles else ()

    def _learn_names(self, frame: pl.DataFrame, which: str, ids: pl.Series) -> None:
        """Each id keeps its last name, since places get renamed."""
        if f"{which}name" in self.roles:
            pairs = pl.DataFrame({"id": ids, "name": self._ids(frame, f"{which}name")}).drop_nulls()
            pairs = pairs.unique("id", keep="last")
            pairs = pairs.select(unescape_cell(pl.all())) if self.table.separator else pairs
            self.names.update(pairs.iter_rows())

    def _trips(self, frame: pl.DataFrame) -> pl.DataFrame:
        start, _ = self._times(frame, "start_time", "starts")
        records = {ROW: self._rows, "start_time": start}
        if "end_time" in self.roles:
            end, stamps = self._times(frame, "end_time", "ends")
            if (backwards := (end < start).arg_true()).len():
                if self.roles["end_time"][0] == self.roles["start_time"][0]:  # One date: past midnight.
                    later = Stamps(stamps.wall.dt.offset_by("1d"), stamps.offset)
                    end = end.scatter(backwards, self._on_clock(later).gather(backwards))
                elif self.options.timezone and stamps.offset is None:  # Perhaps the clocks went back.
                    again = localise(stamps.wall.gather(backwards), self.options.timezone, "latest")
                    end = end.scatter(backwards, again)
            records["end_time"] = end
        elif "duration" in self.roles:
            raw = frame[str(self.roles["duration"][0])]
            if raw.dtype == pl.Duration or (raw.dtype == pl.String and raw.str.contains(":").any()):
                lasted = parse_time_of_day(raw)
            else:
                lasted = parse_numbers(raw, self.decimal) * (self.schema.duration_unit * 1000)
            lasted = lasted.set(~lasted.is_between(0, 1e11).fill_null(True), None)
            self._check(frame, self.roles["duration"][0], lasted, "ends with no readable time", blanks=True)
            records["end_time"] = (start.cast(pl.Int64) + lasted.cast(pl.Int64)).cast(TIME)
        elif {"end_lat", "end_place"} & self.roles.keys():
            records["end_time"] = start
        for which in ("start_", "end_"):
            if f"{which}lat" in self.roles:
                records |= self._position(frame, which)
            if f"{which}place" in self.roles:
                records[f"{which}place"] = self._ids(frame, f"{which}place")
                self._learn_names(frame, which, records[f"{which}place"])
        if "id" in self.roles:  # As they are, since tidying millions of different ids is slow.
            parts = (frame[str(at)].cast(pl.String).fill_null("") for at in self.roles["id"])
            ids = functools.reduce(lambda first, other: first + " " + other, parts).str.strip_chars()
            records["id"] = ids.set(ids.str.to_lowercase().is_in(MISSING), None)
        if "count" not in self.roles:
            return pl.DataFrame(records)
        count = parse_numbers(frame[str(self.roles["count"][0])], self.decimal)
        count = count.set(~(count.is_between(0, 1e6) & (count % 1 == 0)).fill_null(False), None)
        self._check(frame, self.roles["count"][0], count, "rows with no whole number of trips", blanks=True)
        return pl.DataFrame(records | {"count": count.cast(pl.Int32)}).drop_nulls("count")

    def _points(self, frame: pl.DataFrame) -> pl.DataFrame:
        time, _ = self._times(frame, "time", "rows")
        records = pl.DataFrame({ROW: self._rows, "time": time})
        if "id" in self.roles:
            records = records.with_columns(id=self._ids(frame, "id"))
            self._check(frame, self.roles["id"][0], records["id"], "rows with no vehicle id", blanks=True)
        elif "polyline" in self.roles:
            records = records.with_columns(id=pl.format("{}:{}", pl.lit(self.table.name), ROW))
        else:
            records = records.with_columns(id=pl.lit(self.table.name))
        if "polyline" not in self.roles:
            return records.with_columns(**self._position(frame, "")).drop_nulls(["time", "id"])
        at = self.roles["polyline"][0]
        points, readable = polyline_points(frame[str(at)])
        self._complain(~readable, "rows with no readable polyline", self.table.label(at), frame[str(at)])
        source = f"{self.table.name}: the points of {self.table.label(at)}"
        lat, lon = to_degrees(points["lat"], points["lon"], self.options.crs, source)
        elapsed = points["step"] * (1000 * (self.options.point_interval or POINT_INTERVAL))
        records = records[points["line"]].with_columns(lat=lat, lon=lon)
        times = (records["time"].cast(pl.Int64) + elapsed).cast(TIME)
        return records.with_columns(time=times).drop_nulls(["time", "id"])

    def _readings(self, frame: pl.DataFrame) -> pl.DataFrame:
        keys: dict[str, pl.Series] = {ROW: self._rows}
        if "lat" in self.roles:
            keys |= self._position(frame, "")
            if "place" not in self.roles:
                lat, lon = (keys[axis].round(6).cast(pl.String) for axis in ("lat", "lon"))
                keys["place"] = lat + " " + lon
                self._check(frame, self.roles["lat"][0], keys["place"], "rows with no place", blanks=True)
        for role in ("place", "channel"):
            if role in self.roles:
                keys[role] = self._ids(frame, role)
                self._check(frame, self.roles[role][0], keys[role], f"rows with no {role}", blanks=True)
        if "place" in keys:
            self._learn_names(frame, "", keys["place"])
        if self.rest:
            others = (frame[str(at)].cast(pl.String).str.strip_chars().fill_null("") for at in self.rest)
            keys["rest"] = pl.DataFrame(list(others)).hash_rows()
        values = self._values(frame)
        stamps = self._times(frame, "time", "rows")[1] if "time" in self.roles else None
        if self.schema.times_across:
            return self._unpivot(keys, values, stamps)
        records = pl.DataFrame(keys | values)
        return records if stamps is None else self._timed(records, stamps)

    def _value_names(self) -> dict[str, int]:
        names: dict[str, int] = {}
        for number, at in enumerate(self.roles["value"]):
            several = len(self.roles["value"]) > 1
            unnamed = str(number) if self.schema.is_wide else f"value{number + 1}" if several else "value"
            name = VALUE + (self.table.title(at) or unnamed)
            if names.setdefault(name, at) != at:
                raise StjaxError(
                    f"{self.table.name}: columns {names[name] + 1} and {at + 1} are both named {name[1:]!r}. "
                    "Rename one, or choose the columns to read with --columns value=NAME+NAME."
                )
        return names

    def _values(self, frame: pl.DataFrame) -> dict[str, pl.Series]:
        values = {}
        for name, at in self._value_names().items():
            cells = frame[str(at)]
            numbers = (cells if cells.dtype.is_numeric() else parse_numbers(cells, self.decimal)).to_numpy()
            numbers = numbers.astype(np.float64)
            too_large = np.abs(numbers) > np.finfo(np.float32).max
            numbers[too_large] = np.nan
            if too_large.any() or not cells.dtype.is_numeric():
                self._check(frame, at, pl.Series(numbers, nan_to_null=True), "values that are not numbers")
            if self.options.missing is not None:
                numbers[numbers == self.options.missing] = np.nan
            values[name] = pl.Series(numbers, nan_to_null=True)
        return values

    def _timed(self, records: pl.DataFrame, stamps: Stamps) -> pl.DataFrame:
        """Adds `time`, and as `again` the second instant of a wall-clock time that occurred twice."""
        time, again = self._on_clock(stamps), self._on_clock(stamps, "latest")
        records = records.with_columns(time=time, again=again.set((again == time).fill_null(True), None))
        return records.drop_nulls([name for name in ("time", "place", "channel") if name in records])

    def _unpivot(
        self, keys: dict[str, pl.Series], values: dict[str, pl.Series], dates: Stamps | None
    ) -> pl.DataFrame:
        count = len(self._rows)
        row, column = np.tile(np.arange(count), len(values)), np.repeat(np.arange(len(values)), count)
        records = pl.DataFrame({"place": pl.repeat("total", count, eager=True)} | keys)[row]
        records = records.with_columns(pl.concat([v.alias(f"{VALUE}value") for v in values.values()]))
        names = pl.Series([name[1:] for name in values])
        if dates is None:
            stamps = stamps_of([names], self.schema.spelling, self.options.date_order)
            offset = None if stamps.offset is None else stamps.offset.gather(column)
            return self._timed(records, Stamps(stamps.wall.gather(column), offset))
        if self.schema.spelling.period:
            months = pl.Series([f"{slot // MONTH}mo" for slot in self.schema.slots])
            return self._timed(records, Stamps(dates.wall.gather(row).dt.offset_by(months.gather(column))))
        clock = (pl.Series(self.schema.slots).gather(column) - self.schema.spelling.clock_shift) * 1000
        times = at_time_of_day(dates.wall.gather(row), clock, self.options.day_start)
        return self._timed(records, Stamps(times))


def _subtitles_as_names(table: Table, places: Sequence[int]) -> dict[str, str]:
    """The row under the header, if it gives each place a short name, and not a unit or a description."""
    names = {table.title(at): table.subtitles[at] for at in places if at < len(table.subtitles)}
    are_names = len(set(names.values())) == len(names) > 1 and max(map(len, names.values())) <= 40
    return names if are_names and not any(map(str.islower, names.values())) else {}
