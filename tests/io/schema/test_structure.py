"""Which columns tell rows apart, and which numbers are readings, is decided from the data."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
import xlsxwriter

from stjax.data.clock import Clock
from stjax.data.places import Places
from stjax.data.recipe import DataRecipe
from stjax.data.series import Series
from stjax.errors import StjaxError
from stjax.io.read import read
from stjax.io.schema import evidence
from tests.io.schema.writing import START, days, expected, hours, traffic


@pytest.mark.parametrize(
    ("header", "places", "ids"),
    [
        (
            "날짜,노선,정류장,승차",
            [("가", "A"), ("가", "B"), ("나", "A"), ("나", "B")],
            "가 A|가 B|나 A|나 B",
        ),
        ("Date,Line,Station,Riders", [(1, "A"), (1, "HUB"), (2, "HUB"), (2, "Z")], "A 1|HUB 1|HUB 2|Z 2"),
        ("time,site,direction,n", [("a", "N"), ("a", "S"), ("b", "")], "a N|a S|b"),
        (
            "time,booth,lane,n",
            [("K", "01-06-01"), ("K", "03-00-00"), ("K", "03-03-01")],
            "01-06-01|03-00-00|03-03-01",
        ),
        ("time,zq,zv,n", [(1, 11), (1, 12), (2, 21)], "11|12|21"),
    ],
)
def test_the_place_is_the_fewest_columns_that_tell_rows_apart(table, header, places, ids):
    times = hours(30)
    series = read(
        table(header, [(t, *labels, traffic(t, at)) for t in times for at, labels in enumerate(places)])
    )
    assert "|".join(series.places.ids) == ids
    assert series.values[..., 0].tolist() == expected(times, len(places))


def test_a_key_that_shows_only_late_in_a_large_table_is_found(table, monkeypatch):
    monkeypatch.setattr(evidence, "MOST_CELLS", 1)
    times, places = hours(24 * 60), [("a", "N"), ("b", "N"), ("b", "S")]
    series = read(
        table("time,zq,zv,n", [(t, *p, traffic(t, at)) for at, p in enumerate(places) for t in times])
    )
    assert series.values[..., 0].tolist() == expected(times, 3)


@pytest.mark.parametrize("label", ["Q{}z", "440{}"])
def test_sites_that_were_surveyed_in_turn_stay_apart(table, label):
    rows = [
        (t, label.format(k), traffic(t, k))
        for k in range(3)
        for t in hours(48, start=START + timedelta(7 * k))
    ]
    series = read(table("zq,zv,n", rows))
    assert (~np.isnan(series.values)).sum(axis=(0, 2)).tolist() == [48, 48, 48]


def test_places_that_report_out_of_step_stay_apart(table):
    rows = [
        (t + timedelta(hours=k), "Main", f"G{k}", traffic(t, k)) for t in hours(30, 240) for k in range(2)
    ]
    series = read(table("time,station,zq,n", rows))
    assert series.values[..., 0].tolist() == expected(hours(30, 240), 2)


def test_each_file_may_be_a_place(table):
    files = [
        table("time,n", [(t, traffic(t, k)) for t in hours(30)], f"{name}_2024-05.csv")
        for k, name in enumerate("ab")
    ]
    series = read(files)
    assert (series.places.ids, series.values[..., 0].tolist()) == (("a", "b"), expected(hours(30), 2))
    assert read(table("time,n", [(START, 7)], "b_2024-06.csv"), like=series).places.ids == ("b",)


@pytest.mark.parametrize("name", ["sky", "zq"])
def test_a_word_that_only_repeats_a_reading_is_no_place(table, name):
    words = ["hazy", "sunny", "wet"]
    rows = [
        (words[(t.hour**2 // 3 + k) % 3], t, traffic(t))
        for t in hours(96)
        for k in range(1 + (t.hour % 9 == 1))
    ]
    series = read(table(f"{name},time,vehicles", rows))
    assert series.values[..., 0].tolist() == expected(hours(96), 1)
    assert series.has_observed_weather == (name == "sky")


def test_numbers_that_are_no_readings_are_left_out_with_their_reasons(table, said):
    rows = [
        (
            900 + 2 * step + k,
            t,
            "ab"[k],
            traffic(t, k),
            t.day,
            20240600 + t.day,
            step**2 % 17,
            3 + k,
            [0, 0, 0, 4, 8][(step * step + k) % 5],
        )
        for step, t in enumerate(hours(96))
        for k in range(2)
    ]
    assert read(table("q1,time,site,people,q2,q3,q4,q5,q6", rows)).channels == ("people",)
    for reason in (
        "q1 (a row number)",
        "q2, q3 (a calendar field)",
        "q4 (the same at every place)",
        "q5 (a number that never changes within a place)",
        "q6 (a flag or a status code)",
    ):
        assert reason in said()


def test_status_columns_are_no_places_but_quiet_and_dead_counters_are(table, said):
    rows = [
        (t, traffic(t), traffic(t) // 60, 0, 0, 4 * (t.minute + t.hour * t.day % 7 == 3)) for t in hours(96)
    ]
    assert read(table("time,busy,quiet,dead,busy-status,zq", rows)).places.ids == ("busy", "quiet", "dead")
    assert "Did not take these for places: zq (a flag or a status code)" in said()
    assert "nothing but zeros: dead" in said()


def test_a_column_that_could_be_a_code_or_a_quiet_place_is_asked_about(table):
    path = table(
        "time,busy,zq", [(t, traffic(t), int(t.hour == 14 or (t.day, t.hour) == (14, 1))) for t in hours(96)]
    )
    with pytest.raises(StjaxError, match=r"--columns ignore=zq; for a place, --columns value=busy\+zq"):
        read(path)


def test_weather_beside_the_counts_is_observed_weather(table, said):
    rows = [(t, traffic(t), traffic(t, 1), 10 + t.hour / 4, t.hour % 3 / 2) for t in hours(48)]
    path = table("time,Hires,Snow Hill,Air temperature (°C),Rain (mm)", rows)
    series = read(path)
    assert (series.places.ids, series.covariates.names) == (
        ("Hires", "Snow Hill"),
        ("Air temperature (°C)", "Rain (mm)"),
    )
    assert series.covariates.values[5].tolist() == [11.25, 1]
    assert series.has_observed_weather
    assert "read only up to each origin" in said()
    assert read(path, like=series).covariates.names == series.covariates.names
    assert not read(
        path, weather=table("date,wind", zip(days(2), (3, 4), strict=True), "w.csv")
    ).has_observed_weather
    assert read(path, columns="value=Hires+Rain (mm)").places.ids == ("Hires", "Rain (mm)")


def test_sensors_may_be_named_like_coordinates(table):
    series = read(table("time,Lon210,Lat44", [(t, traffic(t), traffic(t, 1)) for t in hours(48)]))
    assert series.places.ids == ("Lon210", "Lat44")


def test_names_come_from_the_file_or_from_the_locations(table, tmp_path):
    rows = [
        (t, 3183 + k, name, way, traffic(t, k))
        for t in hours(9)
        for k, name in enumerate(["Quay", "Mill"])
        for way in "NS"
    ]
    series = read(table("time,station_id,station,direction,n", rows))
    assert (series.places.ids[0], series.places.labels) == (
        "3183 N",
        ("Quay N", "Quay S", "Mill N", "Mill S"),
    )
    wide, names = (
        table("time,1,2", [(t, 4, 5) for t in hours(3)]),
        table("id,name", [(2, "Mill")], "names.csv"),
    )
    assert read(wide, locations=names).places.labels == ("1", "Mill")
    header = "start_time,end_time,start_station_id,start_station_name,end_station_id,end_station_name"
    assert read(table(header, [(START, START, 1, "Quay", 2, "Mill")])).places.names == ("Quay", "Mill")


def test_the_time_is_the_one_that_ticks(table):
    rows = [(f"20{11 + k}-0{k + 1}-18 09:30", t, k, traffic(t, k)) for t in hours(30) for k in range(3)]
    assert read(table("zq,zv,site,n", rows)).values[..., 0].tolist() == expected(hours(30), 3)


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("Year,Month,Day of month,Day,Hour", "{:%Y,%B,%d,%A,%H}".format, {}),
        (
            "Year,Month,Day of month,Hour",
            "{:%Y,%b,%d,%H}".format,
            {"columns": "time=Year+Month+Day of month+Hour"},
        ),
        ("Jahr,Monat,Tag,Stunde", "{:%Y,Mai,%d,%H}".format, {}),
        ("Datum,Stunde", lambda t: f"{t:%y%m%d},{t.hour + 1:02}", {}),
        (
            "Datum,Stunde",
            lambda t: f"{t:%d%m%y},{t.hour + 1}",
            {"columns": "time=Datum+Stunde", "date_order": "dmy"},
        ),
        ("date,zq", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}:00", {}),
        ("date,zq", lambda t: f"{t:%Y-%m-%d},{t.timestamp() - START.timestamp() + 1715558400:.0f}", {}),
        ("zq", "{:%Y-%m-%d-%H-%M-%S}".format, {}),
    ],
)
def test_times_in_parts_short_dates_and_hours_that_end(table, header, cells, options):
    totals = ("Total", *[1104] * header.count(","), 99_999)
    series = read(table(f"{header},n", [*((cells(t), traffic(t)) for t in hours(96)), totals]), **options)
    assert series.clock.start == np.datetime64(START)
    assert series.values[..., 0].tolist() == expected(hours(96), 1)


HOURS = [f"{hour}:00" for hour in range(24)]
RANGES = [f"{h % 12 or 12}:00-{(h + 1) % 12 or 12}:00{'PM' if 11 <= h < 23 else 'AM'}" for h in range(24)]


@pytest.mark.parametrize(
    "header",
    [
        ",Slot," + ",".join(HOURS) + "\nsite,date," + ",".join(f"Q{hour:02}" for hour in range(24)),
        "site,date," + ",".join(f"H{hour + 1:02}" for hour in range(24)),
        "site,date," + ",".join(RANGES),
    ],
    ids=["two rows", "numbered", "ranges"],
)
def test_times_of_day_across_the_header(table, header):
    rows = [
        ("ab"[k], f"{day:%Y-%m-%d}", *(traffic(t, k) for t in hours(24, start=day)))
        for k in range(2)
        for day in hours(2, 1440)
    ]
    assert read(table(header, rows)).values[..., 0].tolist() == expected(hours(48), 2)


def test_a_damaged_first_row_is_not_taken_for_the_header(table):
    rows = [
        ("#DIV/0!" if step == 0 else step, f"{t:%Y,%B,%d,%H}", traffic(t)) for step, t in enumerate(hours(72))
    ]
    series = read(table("Row,Year,Month,Day of month,Hour,n", rows))
    assert series.values[..., 0].tolist() == expected(hours(72), 1)


def test_a_header_of_two_rows_and_a_row_of_descriptions(table):
    rows = [(t, *expected([t], 4)[0]) for t in hours(5)]
    assert read(table(",Mill,,Quay,\ntime,in,out,in,out", rows)).places.ids == (
        "Mill in",
        "Mill out",
        "Quay in",
        "Quay out",
    )
    described = "Date,A1,A2,A3,A4\nAbout,By the river at the gate,,Road bridge near the station,Park road"
    for options in ({}, {"columns": "time=Date"}):
        assert read(table(described, rows), **options).places.ids == ("A1", "A2", "A3", "A4")


@pytest.mark.parametrize(("corner", "name"), [("Loop {:%Y_%m_%d}", "{:%a}"), ("Loop", "counts {:%Y%m%d}")])
def test_the_date_may_be_in_the_corner_or_the_name(table, corner, name):
    def day_file(day):
        rows = [("ab"[k], *(traffic(t, k) for t in hours(24, start=day))) for k in range(2)]
        return table(",".join([corner.format(day), *HOURS]), rows, f"{name.format(day)}.csv")

    first, second, third = map(day_file, hours(3, 1440))
    series = read([first, second])
    assert series.values[..., 0].tolist() == expected(hours(48), 2)
    assert read(third, like=series).clock.iso(0) == ["2024-05-15T00:00:00"]


def test_tables_side_by_side_and_a_sheet_of_notes(tmp_path, said):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        book.add_worksheet("Notes").write_column(0, 0, ["Field", "Topic", "Unit"])
        book.get_worksheet_by_name("Notes").write_column(0, 1, ["Ferries", "Travel", "People"])
        sheet = book.add_worksheet("Data")
        columns = {
            0: ["Day", *days(40)],
            1: ["People", *(k * k % 31 for k in range(40))],
            3: ["Month", "2024-05-01", "2024-06-01"],
            4: ["People", 7, 8],
        }
        for at, cells in columns.items():
            sheet.write_column(0, at, cells)
    for options in ({}, {"columns": "time=1,value=2"}):
        assert read(path, **options).values.ravel().tolist() == columns[1][1:]
    assert "Left out the tables beside the main one" in said()


def test_each_of_several_readings_in_a_row_has_its_own_time(table):
    times = hours(24, 240)
    rows = [
        ("K", "AB"[k], *(f"{t:%m-%d-%y,%H:%M:%S},OK,{traffic(t, k)}" for t in times[at : at + 4]))
        for k in range(2)
        for at in range(0, 24, 4)
    ]
    assert read(table("", rows)).values[..., 0].tolist() == expected(times, 2)


def test_the_stations_within_snapshots_are_the_table(write):
    def snapshot(time):
        stations = [
            {"station_id": str(k), "bikes": traffic(time, k), "kinds": [{"kind": 1}, {"kind": 2}]}
            for k in range(2)
        ]
        return {
            "last_updated": 1715558400 + (time - START).seconds,
            "ttl": 30,
            "data": {"stations": stations},
        }

    lines = write("\n".join(json.dumps(snapshot(time)) for time in hours(20)), "feed.jsonl")
    documents = [write(json.dumps(snapshot(time), indent=1), f"{time:%H}.json") for time in hours(20)]
    for source in (lines, documents):
        assert read(source).values.tolist() == [[[n] for n in row] for row in expected(hours(20), 2)]


@pytest.mark.parametrize("header", ["", "date,hour,origin,destination,Fahrgäste"])
def test_counts_between_origins_and_destinations(table, header):
    pairs = [(a, b) for a in "PQR" for b in "PQR" if a != b]
    rows = [
        (f"{t:%Y-%m-%d}", t.hour, *pair, traffic(t, k)) for t in hours(48) for k, pair in enumerate(pairs)
    ]
    series = read(table(header, rows))
    assert (series.places.ids, series.channels) == (("P", "Q", "R"), ("start", "end"))
    assert (
        series.values[:, :, 0].tolist() == np.reshape(expected(hours(48), 6), (48, 3, 2)).sum(axis=2).tolist()
    )


def track(van, step):
    """North and back again, a cell every ten steps."""
    return (
        f"{10.0005 + abs((step + 15 * van) % 78 - 39) / 1000:.5f}",
        f"{20.002 + van / 500 + step % 3 / 9000:.5f}",
    )


ROAD = {"bounds": "10,20,10.04,20.01", "grid": "4x1", "interval": "1h"}


def test_a_vehicle_id_must_give_tracks_that_can_be_driven(table):
    def points(van):
        return [(*track(van, step), step // 7 % 2, 1715587200 + 60 * step + van) for step in range(80)]

    alone = sum(
        read(table("lat,lon,x,time", points(van)), columns="ignore=x", **ROAD).values for van in range(3)
    )
    assert alone.sum() > 30
    files = [table("", points(van), f"van{van}.txt") for van in range(3)]
    fleet = table("lat,lon,zq,time,zv", [(*point, f"B{van}") for van in range(3) for point in points(van)])
    for source in (files, fleet):
        np.testing.assert_array_equal(read(source, **ROAD).values, alone)


def test_a_loggers_preamble_is_skipped(table):
    rows = [(*track(0, step), 0, 117, f"{t:%Y-%m-%d,%H:%M:%S}") for step, t in enumerate(hours(40, 1))]
    path = table("Track log\nWGS 84\nFeet\nSpare\n0,2,255,My Track,0,0,2,8421376\n0", rows, "walk.plt")
    assert read(path.parent, **ROAD).values.sum(axis=(0, 1)).tolist() == [3, 3]


def test_whole_days_near_the_rest_are_kept_and_strays_can_be(table, said):
    rows = [(t, k, traffic(t)) for k in range(60) for t in hours(48)] + [
        (t, 99, 5) for t in hours(24, start=START + timedelta(20))
    ]
    path = table("time,site,n", [*rows, (datetime(2001, 1, 1), 1, 7)])
    assert len(read(path)) == 21 * 24
    assert (
        "Dropped 1 row on stray dates far from the rest (2001-01-01), which --keep-strays would keep"
        in said()
    )
    assert "The difference is 7 in rows on stray dates" in said()
    assert read(path, keep_strays=True, interval="1d").clock.iso(0) == ["2001-01-01T00:00:00"]


def test_a_lone_negative_code_is_no_reading(table, said):
    path = table("time,a", [(t, -1 if t.hour == 3 else traffic(t)) for t in hours(48)])
    series = read(path)
    assert (np.isnan(series.values).sum(), series.recipe.missing) == (2, -1)
    assert "--missing -1" in said()
    assert read(path, missing="none").values.min() == -1


EVENTS = [START + timedelta(seconds=int(at)) for at in np.random.default_rng(0).exponential(400, 80).cumsum()]


@pytest.mark.parametrize(
    ("header", "rows", "doubt", "readings"),
    [
        (
            "started_at,ended_at,end_station,km",
            [(t, t + timedelta(seconds=t.second * 31), "A", t.second / 9) for t in EVENTS],
            "look like trips, but no start station",
            {"value=km": "readings", "start_place=end_station": "trips"},
        ),
        (
            "time,station,fare",
            [(t, "AB"[t.second % 2], t.second / 9) for t in EVENTS],
            "could be one event",
            {"start_place=station": "trips"},
        ),
        (
            "date,zq,n",
            [
                (day, k, 100 + 37 * k % 11 * 50 + at * k % 7)
                for at, day in enumerate(days(9))
                for k in range(1, 25)
            ],
            "could number the times of day or the places",
            {"time=date+zq": "readings", "time=date": "readings"},
        ),
        (
            "time,zq,zv,n",
            [(t, a, b, traffic(t, 3 * a + b)) for t in hours(9) for a in (1, 2, 3) for b in (1, 2, 3)],
            "hold the same ids",
            {"start_place=zq,end_place=zv,count=n": "trips", "place=zq+zv": "readings"},
        ),
        (
            "time,from,to,speed",
            [(t, k, k + 1, traffic(t, k) / 7) for t in hours(9) for k in range(3)],
            "a pair of places and an interval",
            {"place=from+to,value=speed": "readings", "ignore=speed": "trips"},
        ),
    ],
)
def test_two_plausible_readings_are_refused_with_an_option_for_each(table, header, rows, doubt, readings):
    with pytest.raises(StjaxError, match=doubt) as refusal:
        read(path := table(header, rows))
    for columns, kind in readings.items():
        assert columns in str(refusal.value).replace("=NAME", "=end_station")
        assert read(path, columns=columns).recipe.kind == kind


def test_rows_that_nothing_tells_apart_are_never_merged_in_silence(table, said):
    rows = [(t, traffic(t, k)) for t in hours(20) for k in range(2)]
    with pytest.raises(StjaxError, match=r"No column tells them apart.*--aggregate mean or --aggregate sum"):
        read(table("time,n", rows))
    assert read(table("time,n", [*rows[::2], rows[9]])).values[4, 0, 0] == rows[9][1]
    assert "2 rows share their place and time" in said()
    assert f"{rows[8][1]:g} in rows that a later row corrects" in said()


@pytest.mark.parametrize(
    ("columns", "ids", "channels"),
    [
        (
            {"time": ["date", "hour"], "place": ["site"], "value": ["line", "n", "temp"]},
            ("a",),
            ("line", "n", "temp"),
        ),
        ({"time": ["date", "hour"]}, ("line", "n", "temp"), ("value",)),
    ],
)
def test_a_run_of_the_first_release_keeps_its_columns_and_its_hours(table, columns, ids, channels):
    """Its recipe says nothing of hours that end, weather or lines, so newer rows are read without them."""
    rows = [
        (f"{t:%Y-%m-%d}", t.hour + 1, "a", k + 1, 900 + step**2, t.hour / 3)
        for step, t in enumerate(hours(48))
        for k in range(2)
    ]
    path = table("date,hour,site,line,n,temp", rows)
    layout = {"columns": columns, "header": True, "packed_clock": False, "duration_unit": 1}
    like = Series(
        np.zeros((1, len(ids), len(channels))),
        Clock(START, 3600),
        Places(ids),
        channels,
        recipe=DataRecipe("readings", layouts=[layout]),
    )
    newer = read(path, like=like)
    assert (newer.places.ids, newer.channels, newer.covariates) == (ids, channels, None)
    assert (newer.clock.iso(0), newer.values[0].ravel().tolist()) == (["2024-05-13T01:00:00"], [1.5, 900, 0])
