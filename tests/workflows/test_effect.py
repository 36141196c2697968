"""What a change did, told apart from all that happened to the whole city."""

import dataclasses
import re

import numpy as np
import polars as pl
import pytest

import stjax
from stjax import StjaxError
from stjax.data.places import Places
from stjax.data.recipe import DataRecipe
from stjax.io.formats.export import save_series
from tests.support import series_of, stjax_command

START, FIRST = "2024-02-26", 56 * 4


def city(change=lambda level: None, places=8, seed=0, **fields):
    """Ten weeks in steps of six hours. Each day has its weather, and the last two weeks are quiet."""
    random = np.random.default_rng(seed)
    days = random.lognormal(0, 0.15, (70, 1)) * random.lognormal(0, 0.01, (70, places))
    days[56:] *= 0.8
    level = days.repeat(4, axis=0) * np.tile([100, 900, 1200, 400], 70)[:, None] * np.linspace(1, 3, places)
    change(level)
    return series_of(random.poisson(level), 6 * 3600, **{"recipe": DataRecipe(aggregate="sum"), **fields})


def scaling(*changes):
    def change(level):
        for where, factor in changes:
            level[where] *= factor

    return change


def test_each_place_and_their_total_get_the_planted_effect():
    series = city(scaling((np.s_[FIRST : FIRST + 28, 0], 0.7), (np.s_[FIRST : FIRST + 28, 1], 1.2)))
    table = stjax.effect(series, places="s0,s1", start=START, end="3 March 2024")
    assert table["place"].to_list() == ["s0", "s1", "total"]
    assert table["actual"][0] == series.values[FIRST : FIRST + 28, 0].sum()
    assert table["percent"][:2].to_numpy() == pytest.approx([-30, 20], abs=3)
    assert table["effect"][2] == pytest.approx(table["effect"][:2].sum(), rel=1e-3)
    assert table["lower"][0] < table["effect"][0] < table["upper"][0] < 0 < table["lower"][1]


def test_where_nothing_changed_the_interval_holds_zero_four_times_in_five():
    tables = pl.concat(
        stjax.effect(city(seed=seed), places=["s1", "s4", "s6"], start=START) for seed in range(12)
    )
    assert ((tables["lower"] < 0) & (tables["upper"] > 0)).mean() == pytest.approx(0.8, abs=0.12)


@pytest.mark.parametrize("days", [3, 14])
def test_a_closure_is_a_measurement(days):
    closed = city(scaling((np.s_[FIRST : FIRST + 4 * days, 0], 0)))
    table = stjax.effect(
        closed, places=["s0"], start=START, end=np.datetime64(START) + np.timedelta64(days - 1, "D")
    )
    assert table["percent"][0] == -100 and table["upper"][0] < 0


def test_faults_and_other_places_changes_are_not_the_effect():
    series = city(scaling((np.s_[FIRST + 24 : FIRST + 32, 0], 0), (np.s_[FIRST:, 1], 2), (np.s_[-30:, 2], 0)))
    series.values[FIRST + 5, 0], series.values[FIRST + 8 : FIRST + 14, 0] = 65535, np.nan
    assert stjax.effect(series, places=["s0"], start=START)["percent"][0] == pytest.approx(0, abs=2.5)


def test_excluded_places_stay_out_of_the_comparison():
    series = city(scaling((np.s_[FIRST:, 0], 0.7), (np.s_[FIRST:, 1:5], 1.3)))
    assert stjax.effect(series, places="s0", start=START)["percent"][0] < -35
    found = stjax.effect(series, places="s0", start=START, exclude=["s1", "s2", "s3", "s4"])
    assert found["percent"][0] == pytest.approx(-30, abs=2.5)


def test_levels_are_averaged():
    series = city(scaling((np.s_[FIRST:, 0], 0.7)), channels=("speed",), recipe=DataRecipe())
    table = stjax.effect(series, places=["s0", "s1"], start=START)
    means = series.values[FIRST:, :2, 0].mean(axis=0)
    assert table["actual"].to_numpy() == pytest.approx([*means, means.mean()], rel=1e-4)


def test_a_poor_fit_gives_no_estimate_and_says_why():
    erratic = np.random.default_rng(1).lognormal(0, 0.5, 10).repeat(28)
    row = stjax.effect(city(scaling((np.s_[:, 0], erratic))), places="s0", start=START).row(0, named=True)
    assert row["actual"] > 0 and {row[name] for name in ("expected", "effect", "lower", "upper")} == {None}
    assert "don't follow it" in row["reason"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"places": "s0,Elm St"}, "--places names Elm St"),
        ({"exclude": "Elm St"}, "--exclude names Elm St"),
        ({"places": []}, "names no place"),
        ({"exclude": [f"s{at}" for at in range(1, 8)]}, "No untouched place"),
        ({"start": "2024-01-10"}, "has 9 days before"),
        ({"start": "2025-01-01"}, "the data runs from 2024-01-01"),
        ({"start": "02/03/2024"}, "either of 2024-03-02, 2024-02-03"),
        ({"start": "soon"}, "a date such as"),
        ({"end": "2024-02-01"}, "not after --start"),
    ],
)
def test_what_cant_be_estimated_is_refused(options, message):
    with pytest.raises(StjaxError, match=message):
        stjax.effect(city(), **{"places": "s0", "start": START, **options})


def test_the_command_writes_a_table_and_a_report_that_stands_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ids = ("=<b>High St, north", *"abcdefg")
    save_series(dataclasses.replace(city(scaling((np.s_[FIRST:, 0], 0.7))), places=Places(ids)), "city.nc")
    assert stjax_command("effect", "city.nc", "--places", ids[0], "--start", START, "--exclude", "a,b") == 0
    said = (
        r"From 26 February 2024 to 10 March 2024, the count at .*High St, north was about (29|30|31)% lower"
    )
    page = (tmp_path / "effect" / "report.html").read_text(encoding="utf-8")
    assert re.search(said, capsys.readouterr().out) and re.search(said, page)
    assert "<b>High" not in page and "data:image/svg" in page and "http" not in page.replace("http-equiv", "")
    assert pl.read_csv("effect/effect.csv")["place"].to_list() == [f"'{ids[0]}", "total"]
