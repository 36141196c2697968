import dataclasses

import numpy as np
import pytest

from stjax.data.cleaning import (
    Status,
    estimates,
    faults,
    for_models,
    held_out_from,
    judge,
    quantities,
    sound,
    subtotals,
    unsupported,
    without_hindsight,
)
from stjax.data.series import Event
from tests.counters import MONDAY, counts, level, parked, series_of


def statuses(values, per_day=24, **fields):
    return judge(series_of(values, per_day, **fields))[..., 0]


@pytest.mark.parametrize("per_day", [1, 24, 96])
@pytest.mark.parametrize("days", [3, 60])
@pytest.mark.parametrize("sizes", [(80, 150, 300), (0.1, 1, 4), (300,)])
def test_sound_counters_are_not_doubted(per_day, days, sizes):
    assert not statuses(counts(level(days, per_day, sizes)), per_day).any()


@pytest.mark.parametrize("per_day", [1, 24, 96])
@pytest.mark.parametrize("first_day", [0, 22, 39])
@pytest.mark.parametrize(
    ("value", "status"),
    [
        (65535, Status.SENTINEL),
        (-1, Status.SENTINEL),
        (-500, Status.SENTINEL),
        (170, Status.STUCK),
        (0, Status.ZEROS),
    ],
)
def test_a_broken_counter_is_found_exactly(per_day, first_day, value, status):
    values, broken = (
        counts(level(42, per_day, (800, 1500, 2000))),
        slice(first_day * per_day, (first_day + 3) * per_day),
    )
    values[broken, 1] = value
    expected = np.zeros(values.shape)
    expected[broken, 1] = status
    np.testing.assert_array_equal(statuses(values, per_day), expected)


def test_a_few_days_at_one_value_far_from_the_usual_are_stuck():
    values = counts(np.full((200, 3), 80))
    values[-4:, 1] = 17
    assert faults(judge(series_of(values, 1, channels=("count",)))) == [(1, 0, 196, 200, Status.STUCK)]


def test_a_lone_counter_is_judged_too():
    values = counts(level(sizes=[300]))
    values[500:520] = 0
    assert faults(judge(series_of(values))) == [(0, 0, 500, 520, Status.ZEROS)]


@pytest.mark.parametrize("days", [1, 3, 28])
@pytest.mark.parametrize(("step", "value"), [(9, 23456), (-1, 8000)])
def test_a_lone_spike_is_found(days, step, value):
    values = counts(level(days))
    values[step, 1] = value
    (fault,) = faults(judge(series := series_of(values)))
    assert (fault.place, fault.start, fault.status) == (1, step % len(values), Status.SPIKE)
    assert fault.describe(series).startswith(f"a spike of {value:,} for 1 hour from 2024-03-")


def _surge(values):
    values[-5:, 0] *= 40


def _city_stands_still(values):
    values[30 * 24 : 32 * 24] = 0


def _city_falls(values):
    values[30 * 24 : 32 * 24] = counts(values[30 * 24 : 32 * 24] * [0, 0.05, 0.1, 0.1])


def _whole_city_celebrates(values):
    values[700] = 12 * values.max(axis=0)


def _closed_on_sundays(values):
    values.reshape(-1, 7, 24, 4)[:, 6, :, 2] = 0


def _closed_on_the_last_two_sundays(values):
    values.reshape(-1, 7, 24, 4)[-2:, 6, :, 2] = 0


def _closed_once_a_month(values):
    values.reshape(-1, 7, 24, 4)[::4, 2, :, 2] = 0


def _match_nights(values):
    values[[140, 476, 812], 0] = 2000, 2300, 2150


@pytest.mark.parametrize(
    "change",
    [
        _surge,
        _city_stands_still,
        _city_falls,
        _whole_city_celebrates,
        _closed_on_sundays,
        _closed_on_the_last_two_sundays,
        _closed_once_a_month,
        _match_nights,
    ],
)
def test_nothing_real_is_erased(change):
    values = counts(level())
    change(values)
    assert not statuses(values).any()


def test_a_holiday_or_a_listed_event_explains_zeros():
    values, start = counts(level()), int(MONDAY.astype(int)) + 23 * 86400
    values[23 * 24 : 24 * 24, 2] = 0
    assert statuses(values).any()
    assert not statuses(values, holidays=("2024-03-27",)).any()
    assert not statuses(values, events=(Event(start, start + 86400, "works", "c"),)).any()
    assert statuses(values, events=(Event(start, start + 86400, "works", "a"),)).any()


@pytest.mark.parametrize("counts_free_spaces", [False, True])
def test_a_full_car_park_is_a_measurement_and_a_frozen_one_is_not(counts_free_spaces):
    values = parked()
    values[20 * 24 + 13 : 22 * 24 + 14, 1] = 250
    values[30 * 24 + 9 : 32 * 24, 2] = values[30 * 24 + 9, 2]
    status = statuses([120, 250, 400] - values if counts_free_spaces else values)
    assert not status[:, :2].any()
    assert (status[30 * 24 + 9 : 32 * 24, 2] == Status.STUCK).all()


def test_rounded_readings_may_repeat():
    assert not statuses(counts(level(400, 1)).round(-2), 1).any()


def test_a_week_of_zeros_is_a_closure_that_models_forget_once_it_is_over():
    values = counts(level(56))
    values[28 * 24 : 42 * 24, 2] = 0
    values[[700, 900], 2] = 1, 2  # Workers.
    series = series_of(values)
    assert faults(judge(series)) == [(2, 0, 28 * 24, 42 * 24, Status.CLOSED)]
    np.testing.assert_array_equal(sound(series).values, series.values)
    assert for_models(series.cut(0, 40 * 24)).values[28 * 24 :, 2].sum() == 3
    assert np.isnan(for_models(series.cut(0, 43 * 24)).values[28 * 24 : 42 * 24, 2]).all()


def test_a_closure_that_comes_each_year_is_remembered():
    values = counts(level(900, 1))
    values[100:160, 1] = values[468:520, 1] = values[830:890, 1] = values[468:520, 2] = 0
    read = for_models(series_of(values, 1)).values[..., 0]
    assert not read[np.r_[100:160, 468:520], 1].any()
    assert np.isnan(read[830:890, 1]).all()
    assert np.isnan(read[468:520, 2]).all()


def test_a_raw_series_is_never_judged():
    values = counts(level())
    values[-50:, 0] = 65535
    raw = series_of(values).as_it_stands
    assert not judge(raw).any()
    assert for_models(raw) is raw


def test_what_is_held_out_changes_nothing_before_it():
    values = counts(level())
    values[31 * 24 :, 0] = 0
    known = held_out_from(series := series_of(values), 34 * 24).values[:, 0]
    assert np.isnan(known[31 * 24 : 34 * 24]).all() and not known[34 * 24 :].any()
    np.testing.assert_array_equal(series.values[..., 0], values)


def test_without_hindsight_no_reading_depends_on_what_followed_its_origin():
    values, origins = counts(level()), np.arange(30 * 24, 42 * 24, 17)
    values[31 * 24 :, 0] = 0  # An outage at first, and a closure a week later.
    known = without_hindsight(series_of(values), origins).values
    assert np.isnan(known[32 * 24 : 36 * 24, 0]).all()
    values[origins[6] :] = 65535
    other = without_hindsight(series_of(values), origins).values
    np.testing.assert_array_equal(other[: origins[6]], known[: origins[6]])


@pytest.mark.parametrize(
    ("values", "name", "quantity"),
    [
        (counts(level()), "value", "count"),
        (counts(level(sizes=[0.3, 1])), "value", "count"),
        (parked(), "value", "level"),
        (parked() / 400, "value", "level"),
        ((70 - level() / 20 + np.random.default_rng(0).normal(0, 2, (1008, 4))).round(), "value", "level"),
        (counts(np.full((1008, 3), 60)), "value", None),
        (counts(np.full((1008, 3), 60)), "Avg speed", "level"),
        (counts(np.full((1008, 3), 60)), "volume", "count"),
        (parked(), "count", None),
    ],
)
def test_counts_are_told_from_levels_or_left_open(values, name, quantity):
    assert quantities(series_of(values, channels=(name,))) == (quantity,)


def test_sums_of_neighbours_are_found_wherever_they_stand():
    a, b, c, d = counts(level()).T
    for columns, expected in (
        ([a, b, c, d], []),
        ([a, a, b], []),
        ([a + b + c, a, b, c], [0]),
        ([a, a + b, b, c, d], [1]),
        ([a, b, a + b, c, d, c + d, a + b + c + d], [2, 5, 6]),
    ):
        assert np.flatnonzero(subtotals(series_of(np.stack(columns, axis=1)))).tolist() == expected


@pytest.mark.parametrize(("per_day", "days"), [(24, 0.25), (24, 3), (24, 28), (1, 28)])
def test_estimates_follow_the_other_places_and_their_intervals_hold(per_day, days):
    length, random = 140 if per_day > 1 else 700, np.random.default_rng(0)
    busy = random.lognormal(0, 0.3, (length, 1)).repeat(per_day, axis=0)
    expected = level(length, per_day, np.linspace(100, 400, 12)) * busy
    truth, hidden = counts(expected), np.zeros(expected.shape, bool)
    for place in range(0, 12, 3):
        for start in range(
            place * 8 * per_day + 7, len(truth), 150 * int(days * per_day) if days < 1 else 10**6
        ):
            hidden[start : start + int(days * per_day), place] = True
    series = series_of(np.where(hidden, np.nan, truth), per_day)
    value, lower, upper = (part[..., 0] for part in estimates(series, judge(series)))
    np.testing.assert_array_equal(value[~hidden], truth[~hidden])
    assert np.isnan(lower[~hidden]).all()
    assert np.abs(value - expected)[hidden].mean() < 0.08 * expected[hidden].mean()
    assert 0.65 < np.mean(((lower <= truth) & (truth <= upper))[hidden]) < 0.93


def test_a_gap_follows_the_citys_first_wet_day():
    expected, wet = level(), slice(30 * 24, 31 * 24)
    expected[wet] *= 0.5
    values = counts(expected)
    values[29 * 24 : 32 * 24, 2] = np.nan
    series = series_of(values)
    value = estimates(series, judge(series)).value
    assert value[wet, 2].sum() == pytest.approx(expected[wet, 2].sum(), rel=0.15)


def test_fills_of_sparse_counts_add_up_and_nothing_is_invented_far_from_the_readings():
    expected = level(210, sizes=[0.5] * 8)
    values = counts(expected)
    values[1000:2000, :4], values[: 100 * 24, 7], values[3::24, 6] = np.nan, np.nan, np.nan
    series = series_of(values)
    value = estimates(series, judge(series)).value[..., 0]
    assert value[1000:2000, :4].sum() == pytest.approx(expected[1000:2000, :4].sum(), rel=0.12)
    assert np.isnan(value[: 40 * 24, 7]).all() and not np.isnan(value[60 * 24 :, 7]).any()
    assert np.isnan(value[3::24, 6]).all()


def test_no_forecast_for_a_silent_place_or_for_times_never_observed():
    values = counts(level())
    values[-15 * 24 :, 0] = np.nan
    values.reshape(-1, 24, 4)[:, :6, 1] = np.nan
    values.reshape(-1, 7, 24, 4)[:, 5:, :, 2] = np.nan
    values[-5 * 24 :, 3] = np.nan
    cells, reasons = unsupported(series_of(values), len(values) + np.arange(7 * 24), [0], is_all=True)
    by_day = cells.reshape(7, 24, 4)
    assert by_day[..., 0].all() and not by_day[..., 3].any()
    assert by_day[:, :6, 1].all() and not by_day[:, 6:, 1].any()
    assert by_day[5:, :, 2].all() and not by_day[:5, :, 2].any()
    assert reasons == {
        0: "no sound reading since 2024-03-30",
        1: "no reading at some of these hours",
        2: "no reading on a Saturday or Sunday",
    }


def test_working_days_support_another_working_day_but_no_weekend():
    series = series_of(counts(level(3)))
    cells = unsupported(series, 72 + np.arange(96), [0], is_all=True).cells
    assert not cells[:48].any() and cells[48:].all()
    assert not unsupported(series, 72 + np.arange(96), [0], is_all=False).cells.any()


def test_trips_have_no_broken_counters():
    values = counts(level())
    values[500:530, 2] = 0
    series = series_of(values)
    assert not judge(
        dataclasses.replace(series, recipe=dataclasses.replace(series.recipe, counts=True))
    ).any()


def test_a_place_that_has_begun_to_report_at_night_is_forecast_through_that_night():
    values = parked()[:-22]
    values[:-2][np.arange(len(values) - 2) % 24 < 6] = np.nan
    values[-2:, 0] = np.nan
    cells = unsupported(series_of(values), len(values) + np.arange(4), [0], is_all=True).cells
    assert cells[:, 0].all() and not cells[:, 1:].any()


def test_a_level_that_has_sunk_to_near_zero_may_stay_at_zero():
    values = parked(56)
    values[21 * 24 :, 2] = (values[21 * 24 :, 2] / 40).round()
    values[50 * 24 : 52 * 24, 2] = 0
    assert not statuses(values).any()
