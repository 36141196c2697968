"""The pretrained model in the service: new places, the days behind a forecast, and Auckland's alerts."""

import dataclasses
import threading
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import stjax
from stjax.io.datasets import load_dataset
from stjax.io.formats.netcdf import write_series
from stjax.serve import client
from stjax.serve.intake.rows import pack, read_rows
from stjax.serve.replay import Recording
from stjax.serve.settings import Settings
from stjax.serve.store.added import TABLE, Added
from stjax.serve.worker.journal import Journal
from stjax.serve.worker.served import Served

QUEEN_STREET = "45 Queen Street"


@pytest.fixture(scope="module")
def auckland():
    return load_dataset("auckland")


def hour_of(city, time):
    return int(np.searchsorted(city.clock.local(np.arange(len(city))), np.datetime64(time)))


def rows_of(city, start, stop):
    times = city.clock.iso(np.arange(start, stop))
    columns = dict(zip(city.places.ids, city.values[start:stop, :, 0].T, strict=True))
    return pl.DataFrame({"time": times, **columns}).fill_nan(None)


@pytest.fixture
def pretrained(service, auckland, tmp_path):
    """Serves the weeks before `time`, with a short horizon, which keeps a cycle quick."""

    def start(time, weeks=105, **options):
        cut = hour_of(auckland, time)
        write_series(auckland.cut(cut - weeks * 7 * 24, cut), path := tmp_path / "history.nc")
        return service(None, history=str(path), horizon="4", **options), cut

    return start


@pytest.mark.slow
@pytest.mark.parametrize("weeks", [40, 105])
def test_new_years_eve_is_marked_unless_the_history_holds_an_earlier_one(pretrained, auckland, weeks):
    feed, cut = pretrained("2025-12-31T16", weeks)
    for hour in range(cut, cut + 8):
        feed.send(rows_of(auckland, hour, hour + 1))
        feed.close()
    report = feed.get("/api/alerts")
    assert report["time"] == "2025-12-31T23:00:00+13:00"
    crowded = {alert["place"] for alert in report["alerts"] + report["earlier"] if alert["kind"] == "high"}
    if weeks < 52:
        assert len(crowded) >= 5 and any("Queen Street" in place for place in crowded)
    else:
        assert not crowded


@pytest.mark.slow
def test_a_planted_surge_is_marked_and_little_else_in_an_ordinary_week(pretrained, auckland):
    feed, cut = pretrained("2025-05-12T00")
    city, place = (
        dataclasses.replace(auckland, values=auckland.values.copy()),
        auckland.places.ids.index(QUEEN_STREET),
    )
    surge = cut + 6 * 24 + 14
    city.values[surge : surge + 2, place] *= 3
    marked = set()
    for day in range(cut, cut + 7 * 24, 24):  # A day at once, so the forecasts are made afterwards.
        feed.send(rows_of(city, day, day + 24))
        feed.close()
        frames = feed.get("/api/frames")
        marked |= {(frames["times"][frame], at, kind) for frame, at, _, kind in frames["marks"]}
    planted = {(time, place, "high") for time in city.clock.iso([surge, surge + 1])}
    assert planted <= marked
    assert len(marked - planted) < 7 * 24 * len(city.places) / 200


@pytest.mark.slow
def test_new_sensors_get_forecasts_up_to_a_bound_and_outlast_a_restart(
    pretrained, auckland, tmp_path, monkeypatch
):
    options = {"name": "growing", "new_places": 2, "locations": (("Wide", "Wide Street", -36.85, 174.76),)}
    feed, cut = pretrained("2025-05-12T00", **options)
    feed.send(rows_of(auckland, cut, cut + 2))
    feed.close()
    rows = rows_of(auckland, cut + 2, cut + 30)
    receipt = feed.post(rows.with_columns(Wide=pl.col(QUEEN_STREET), Blank=None)).json()
    assert "Added the new places Wide." in receipt["warnings"]
    feed.status()
    long = "".join(f"{rows['time'][-1]},{name},-36.84,174.77,40\n" for name in ("Long", "Third"))
    receipt = feed.post(f"time,place,lat,lon,value\n{long}").json()
    assert "--new-places" in receipt["warnings"][0]
    assert receipt["errors"] == [{"row": 3, "reason": "the run has no place 'Third'"}]
    feed.close()

    city, flows, forecast = feed.get("/api/city"), feed.flows(), feed.forecast()
    assert (city["ids"][21:], city["names"][21:]) == (["Wide", "Long"], ["Wide Street", "Long"])
    assert city["coordinates"][21:] == [[-36.85, 174.76], [-36.84, 174.77]]
    np.testing.assert_array_equal(flows.values[:, 21, 0], [np.nan, np.nan, *rows[QUEEN_STREET]])
    twins = [forecast.filter(place=name)["forecast"].sum() for name in ("Wide", QUEEN_STREET)]
    assert twins[0] == pytest.approx(twins[1], rel=0.5)
    offline = stjax.forecast(feed.worker.run.joined(flows, 105 * 7 * 24 + 30, new_places=True), horizon=4)
    np.testing.assert_allclose(forecast["forecast"], offline["forecast"], rtol=1e-2, atol=0.5)

    write_series(auckland.cut(cut - 5, cut), archive := tmp_path / "archive.nc")
    monkeypatch.setattr(client, "_ask", lambda method, _, route: feed.http.request(method, route))
    assert client.export("", archive, append=True).values.shape == (35, 23, 1)

    feed.end()
    again, _ = pretrained("2025-05-12T00", **options)
    again.close()
    assert again.forecast().equals(forecast) and again.status()["new_places"] == 2


def test_a_places_panel_names_the_days_that_the_network_attends_to(auckland, tmp_path):
    """Only the Mondays are busy, so a Monday's forecast must rest on them."""
    cut = hour_of(auckland, "2025-05-12T08")
    city = auckland.cut(cut - 105 * 7 * 24, cut)
    is_monday = city.clock.slot_of_week(np.arange(len(city))) < 24
    city = dataclasses.replace(city, values=city.values * np.where(is_monday, 5, 1)[:, None, None])
    write_series(city, tmp_path / "history.nc")
    served = Served.launched(Settings("", history=str(tmp_path / "history.nc"), horizon="4"))
    days, place = served.earlier_days(city), city.places.ids.index(QUEEN_STREET)
    heaviest = days["earlier_day"][0, place, 0]
    back = days["earlier_back"][heaviest]
    assert back % 7 == 0
    assert days["earlier_dates"][heaviest] == str(np.datetime64("2025-05-12") - back)
    then = city.clock.days_before(len(city) + np.arange(4), int(back))
    np.testing.assert_array_equal(days["earlier_values"][0, place, 0], city.values[then, place, 0])
    shares = days["earlier_share"][:, place, 0]
    assert (np.diff(shares) <= 0).all() and 0.3 < shares.sum() <= 1


def test_a_new_station_counts_its_trips_as_a_file_would():
    def trips(day, *routes):
        rows = [
            (f"2021-11-0{day} {8 + n:02}:00", f"2021-11-0{day} {8 + n:02}:20", *r)
            for n, r in enumerate(routes)
        ]
        columns = ["started_at", "ended_at", "start_station_id", "end_station_id"]
        return pl.DataFrame(rows, columns, orient="row")

    history = stjax.read(trips(1, "AB", "BA", "AB"), interval="1h")
    journal = Journal(history.cut(len(history)), [{}] * len(Journal.TABLES), keep=100)
    for rows in (trips(2, "AB", "BA"), trips(2, "AC", "CB")):
        intake = read_rows(rows.write_csv().encode(), journal.city, room=5)
        journal.add_places(intake.new_places)
        journal.add(pack(intake.records))
    journal.close()
    journal.settle()
    assert journal.added == [Added("C")] and list(journal.changes.hashes[TABLE]) == ["0"]
    expected = stjax.read(trips(2, "AB", "BA").vstack(trips(2, "AC", "CB")), interval="1h")
    np.testing.assert_array_equal(journal.series().values, expected.values)


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_a_replay_brings_a_new_sensor_when_its_first_reading_plays(readings, tmp_path, suffix):
    rows = readings.rows[:8].with_columns(New=pl.when(pl.int_range(8) >= 4).then(7))
    rows.write_csv(tmp_path / "later.csv")
    write_series(stjax.read(tmp_path / "later.csv", like=readings.run.history), tmp_path / "later.nc")
    recording, sent = Recording.of_files([str(tmp_path / f"later{suffix}")], readings.run.history), []
    store = SimpleNamespace(append=lambda kind, *_: sent.append(kind))
    recording.play(store, readings.run.history, 1e9, threading.Event())
    assert sent == ["rows", "rows", "places", "rows", "rows", "close"]
    assert [place for _, place in recording.new_places] == [Added("New")]
