"""Periods, groups, chances, stocks and pairs, from a forecast that is known exactly."""

import dataclasses
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from stjax import StjaxError
from stjax.data.clock import Clock
from stjax.data.places import Places
from stjax.data.recipe import DataRecipe
from stjax.data.series import Flows, Forecast
from stjax.forecasting.questions.answers import answered
from stjax.forecasting.questions.asking import Questions
from stjax.forecasting.questions.live import chance_above, daily_totals
from stjax.forecasting.questions.paths import Paths
from stjax.io.formats.export import forecast_table
from tests.support import series_of, with_values

SIZES = np.array([100, 200, 400])


def counts(hours=35 * 24, **fields):
    values = np.random.default_rng(0).poisson(SIZES, (hours, 3))
    return series_of(values, **{"recipe": DataRecipe(aggregate="sum"), **fields})


def forecast_of(history, steps):
    """The recent mean, give or take its root."""
    values = np.nanmean(history.values[-500:-24], axis=0)[None].repeat(steps, axis=0)
    lower, upper = (np.maximum(values + side * np.sqrt(values), 0) for side in (-1.28, 1.28))
    clock = history.clock.shifted(len(history))
    return Forecast(values, lower, upper, clock, history.places, history.channels, 0.8)


def ask(history, steps=24, lacking=(), **options):
    questions = Questions(**options)
    forecast = forecast_of(history, questions.horizon(history, steps))
    for part in forecast.columns.values():
        part[:, list(lacking)] = np.nan
    answer = answered(Paths.of_band(forecast, history), questions)
    return forecast_table(answer), " ".join(answer.notes)


@pytest.mark.parametrize(
    ("per", "steps", "starts", "hours"),
    [
        ("6h", 6, ["02-07T06", "02-07T12"], [6, 6]),
        ("1d", 24, ["02-07T00", "02-08T00"], [24, 24]),
        ("1w", 24, ["02-05T00"], [168]),
        ("1mo", 24 * 25, ["02-01T00", "03-01T00"], [29 * 24, 31 * 24]),
        ("all", 30, ["02-07T07"], [30]),
    ],
)
def test_periods_are_whole(per, steps, starts, hours):
    table, _ = ask(counts(37 * 24 + 7), steps, per=per)
    assert table["time"].unique(maintain_order=True).to_list() == [f"2024-{start}:00:00" for start in starts]
    assert table["forecast"].to_numpy() == pytest.approx(np.outer(hours, SIZES).ravel(), rel=0.04)
    assert (table["lower"] < table["forecast"]).all() and (table["forecast"] < table["upper"]).all()


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_the_day_on_which_the_clocks_change_is_one_day(day, hours):
    clock = Clock.holding(np.datetime64(f"{day}T00:00"), 3600, "Europe/London")
    midnight = int(np.flatnonzero(clock.local(np.arange(-2, 2)) == np.datetime64(day))[0]) - 2
    table, _ = ask(dataclasses.replace(counts(), clock=clock.shifted(midnight - 35 * 24)), per="1d")
    assert table["forecast"].to_numpy() == pytest.approx(hours * SIZES, rel=0.015)


def test_the_elapsed_part_is_what_was_measured_with_faults_estimated():
    def spoil(values):
        values[-3:, 0] *= 2
        values[-15, 1], values[-9:-5, 1] = 65535, np.nan

    history = with_values(counts(35 * 24 + 23), spoil)
    table, notes = ask(history, 1, per="1d")
    assert table["forecast"][0] == pytest.approx(history.values[-23:, 0].sum() + 104, abs=5)
    assert table["forecast"][1] == pytest.approx(counts(len(history)).values[-23:, 1].sum() + 200, abs=90)
    assert "estimates for gaps at: s1." in notes
    width = (table["upper"] - table["lower"]).to_numpy() / np.sqrt(SIZES)
    assert width[2] == pytest.approx(2.56, rel=0.2) and width[1] > 2 * width[2]


def test_a_period_that_began_before_the_data_is_left_empty():
    table, notes = ask(counts(10 * 24, start="2024-01-15"), per="1mo")
    assert table["forecast"].null_count() == 3 and "began on 2024-01-01" in notes


def test_levels_are_averaged_and_hours_that_are_never_read_are_skipped():
    speeds = counts(channels=("speed",), recipe=DataRecipe())
    speeds.values[np.arange(len(speeds)) % 24 < 6, 0] = np.nan
    table, notes = ask(speeds, per="1d", total=True)
    assert table["forecast"].to_numpy() == pytest.approx([*SIZES, SIZES.mean()], rel=0.02)
    assert "ever read at these places: s0" in notes


def test_groups_add_up_and_name_what_they_lack():
    history = counts()
    values = np.concatenate([history.values, history.values.sum(axis=1, keepdims=True)], axis=1)
    history = series_of(values, recipe=history.recipe)
    groups = pl.DataFrame({"Place": ["s0", "s1", "s1", "s2", "s3"], "Group": ["a", "a", "b", "c", "a"]})
    table, notes = ask(history, 2, lacking=[2], groups=groups, total=True, above={"a": 300, "total": 0})
    first = table.filter(time=table["time"][0])
    assert first["place"].to_list() == ["a", "b", "c", "total"]
    assert first["forecast"].to_list() == pytest.approx([300, 200, None, 300], abs=4)
    assert first["p_above"].to_list() == pytest.approx([0.5, None, None, 1], abs=0.08)
    assert "total lacks places that have no forecast: s2" in notes and "sums of others: s3" in notes


@pytest.mark.parametrize(
    "text",
    [
        "place,above\ns1,200\n",
        "Sensor;Level\r\n\r\nS1;200,0\r\n;\r\n",
        "level\tid\n200\ts1\n",
        "s1,200\ns1,200\n",
    ],
)
def test_levels_by_place_read_as_people_save_them(text, tmp_path):
    (tmp_path / "levels.csv").write_text(text)
    table, _ = ask(counts(), 1, above=tmp_path / "levels.csv")
    assert table["p_above"].to_list() == pytest.approx([None, 0.5, None], abs=0.08)


def test_a_first_row_with_a_word_for_its_number_is_not_skipped(tmp_path):
    (tmp_path / "levels.csv").write_text("place,above\ns0,about 100\ns1,200\ns2,400\n")
    with pytest.raises(StjaxError, match="about 100"):
        ask(counts(), above=tmp_path / "levels.csv")


def trips(hours=28 * 24):
    """Mill sends three trips an hour to Quay, but in the morning to Park. Quay sends one back."""
    hour = np.arange(hours)
    origin, count = np.repeat([0, 1], hours), np.random.default_rng(0).poisson(np.repeat([3, 1], hours))
    destination = np.concatenate([np.where(hour % 24 // 5 == 1, 2, 1), 0 * hour])
    values, hour = np.zeros((hours, 3, 2)), np.tile(hour, 2)
    np.add.at(values, (hour, origin, 0), count)
    np.add.at(values, (hour, destination, 1), count)
    return series_of(
        values,
        places=Places(("JC1", "JC2", "JC3"), names=("Mill", "Quay", "Park")),
        channels=("start", "end"),
        flows=Flows(hour, 0 * hour, origin, destination, count).where(count > 0),
        recipe=DataRecipe("trips", counts=True),
    )


def test_pairs_follow_the_time_of_day_and_add_up_to_their_origins():
    table, _ = ask(trips(), pairs=True, above=0)
    to_park = table.filter(origin="JC1", destination="JC3")
    assert to_park["forecast"][7] > 2.7 and to_park["forecast"][17] < 0.1
    assert to_park["p_above"][7] > 0.85 and to_park["upper"][7] >= 4 and to_park["p_above"][17] < 0.1
    origins = table.group_by("origin").agg(pl.col("forecast").sum()).sort("origin")["forecast"]
    assert origins.to_numpy() == pytest.approx(forecast_of(trips(), 24).values[..., 0].sum(axis=0), rel=1e-4)


def test_pairs_combine_with_periods_groups_and_samples():
    history, options = trips(28 * 24 + 12), {"per": "1d", "groups": {"Mill": "west", "Quay": "east"}}
    pairs, starts = (
        ask(history, 1, pairs=True, **options)[0],
        ask(history, 1, **options)[0].filter(channel="start"),
    )
    assert pairs.select("origin", "destination").rows() == [
        ("west", "east"),
        ("west", None),
        ("east", "west"),
    ]
    assert [pairs["forecast"][:2].sum(), pairs["forecast"][2]] == pytest.approx(starts["forecast"].to_list())
    drawn = ask(history, 1, pairs=True, samples=5, **options)[0].filter(origin="west")
    whole = ask(history, 1, samples=5, **options)[0].filter(place="west", channel="start")
    assert drawn.group_by("sample").agg(pl.col("value").sum()).sort("sample")["value"].equals(whole["value"])


def test_stocks_combine_with_periods_groups_and_samples():
    stock = pd.DataFrame({"place": ["Mill", "Quay"], "stock": [10, 0], "capacity": [20, 500]})
    hours, notes = ask(trips(), stock=stock)
    mill, quay = hours.filter(place="JC1"), hours.filter(place="JC2")
    assert mill["stock"][1] == pytest.approx(6, abs=0.6) and mill["p_empty"].is_sorted()
    assert mill["p_empty"][0] < 0.02 and mill["p_empty"][-1] > 0.98 and quay["p_empty"].min() == 1
    assert "left out: Park" in notes
    day, _ = ask(trips(), stock=stock, per="1d", groups={"Mill": "both", "Quay": "both"})
    assert day["stock"].item() == pytest.approx(mill["stock"][-1] + quay["stock"][-1])
    drawn, _ = ask(trips(), stock=stock, samples=50)
    assert drawn.filter(place="JC1")["value"].is_between(0, 20).all() and len(drawn) == 50 * 48


def feeds(version):
    """Of two stations that trips know by their short names, a valet one, a foreign one and a planned one."""
    available, named = "num_bikes_available", str
    updated = int(np.datetime64("2024-01-29T00:00", "s").astype(int))
    if version == "3.0":
        available, updated = "num_vehicles_available", "2024-01-29T01:00:00+01:00"

        def named(text):
            return [{"text": text, "language": "en"}]

    status, information = [], []
    for number, (bikes, docks) in enumerate([(4, 6), (9, 0), (50, None), (1, 1), (0, 0)], 1):
        flags = {"is_installed": number < 5, "is_renting": True, "is_returning": True}
        free = {} if docks is None else {"num_docks_available": docks}
        status.append({"station_id": f"id-{number}", available: bikes, **free, **flags})
        names = {"name": named(f"Stop {number}"), "short_name": named(f"JC{number}")}
        information.append(
            {"station_id": f"id-{number}", **names, "capacity": 15, "is_valet_station": number == 3}
        )
    return {
        f"station_{name}.json": {
            "last_updated": updated,
            "ttl": 0,
            "version": version,
            "data": {"stations": rows},
        }
        for name, rows in (("status", status), ("information", information))
    }


@pytest.mark.parametrize("version", ["2.3", "3.0"])
def test_gbfs_reads_as_the_table_that_it_stands_for(version, tmp_path):
    for name, feed in feeds(version).items():
        (tmp_path / name).write_text(json.dumps(feed), "utf-8-sig")
    table = pl.DataFrame({"place": ["JC1", "JC2", "JC3"], "stock": [4, 9, 50], "capacity": [10, 9, None]})
    expected, _ = ask(trips(), 3, stock=table)
    for source in (tmp_path, sorted(tmp_path.iterdir()), list(feeds(version).values())):
        made, notes = ask(trips(), 3, stock=source)
        assert made.equals(expected) and notes.endswith("left out: Stop 4.")
    assert "2 days after the trips end" in ask(trips(26 * 24), 1, stock=tmp_path)[1]
    with pytest.raises(StjaxError, match=r"station_information\.json: give that"):
        ask(trips(), stock=tmp_path / "station_status.json")
    with pytest.raises(StjaxError, match=r"takes one station_status\.json"):
        ask(trips(), stock=tmp_path / "station_information.json")


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (counts(), {"groups": {"s0": "a", "Elm St": "a"}}, "names Elm St, which is not in the data"),
        (counts(), {"above": {"Elm St": 5}}, "names Elm St"),
        (trips(), {"stock": {"Elm St": 5}}, "names Elm St"),
        (counts(), {"groups": pl.DataFrame({"a": ["s0"], "b": ["x"]})}, "no column named place"),
        (counts(), {"above": {"s0": "many"}}, "row 1: `above` is 'many'"),
        (counts(), {"above": pl.DataFrame({"place": ["s0"] * 2, "above": [1, 2]})}, "row 2.*one row only"),
        (counts(), {"above": {"s0": "1.200"}}, "reads only one way"),
        (counts(), {"above": float("nan")}, "finite number"),
        (trips(), {"stock": pl.DataFrame({"place": ["JC1"], "stock": [5], "capacity": [4]})}, "no less than"),
        (counts(), {"per": "3d"}, "1d, 1w, 1mo, 3mo, 1y, all"),
        (counts(), {"per": "30min"}, "intervals of 1 hour"),
        (counts(recipe=DataRecipe()), {"per": "1d"}, "--aggregate sum"),
        (counts(), {"samples": 0}, "1 or more"),
        (counts(), {"samples": 10**9}, "more than the limit"),
        (counts(), {"pairs": True}, "a row for each trip"),
        (counts(), {"stock": {"s0": 1}}, "a row for each trip"),
    ],
)
def test_what_cant_be_answered_is_refused(history, options, message):
    with pytest.raises(StjaxError, match=message):
        ask(history, **options)


def test_a_published_forecast_answers_for_today():
    history = counts(35 * 24 + 10)
    today = daily_totals(forecast_of(history, 24), history)
    assert today.values[:, :, 0] == pytest.approx(24 * SIZES[None], rel=0.03)
    assert daily_totals(forecast_of(history, 12), history) is None
    assert chance_above(forecast_of(history, 1), history, 200).ravel() == pytest.approx([0, 0.5, 1], abs=0.05)
