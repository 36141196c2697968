"""Events take their shape from their earlier occurrences."""

import numpy as np
import pytest

import stjax
from stjax.data.series import Event
from stjax.windows.event_effect import EventEffect
from tests.support import series_of

DAYS, HOUR = 84, 3600
NEXT = DAYS * 24  # The first hour after the data.
DAY_SHAPE = np.array([0.0] * 5 + [20, 60, 120, 150] + [100] * 8 + [150, 120, 80, 50, 30, 10, 0])


def usual(sizes=(1, 2, 3)):
    """[time, place], for a week more than the data."""
    return np.tile(DAY_SHAPE, DAYS + 7)[:, None] * np.array(sizes, float)


def event(first, hours, kind="match", place=None, factor=None):
    start = int(np.datetime64("2024-01-01", "s").astype(int)) + first * HOUR
    return Event(start, start + hours * HOUR, kind, place, factor)


def city(means, events):
    return series_of(np.random.default_rng(0).poisson(means[:NEXT]), events=tuple(events))


def foretold(series, ordinary):
    """The week after the data, if the ordinary forecast were perfect."""
    change = EventEffect.fit(series).at(series, NEXT + np.arange(168)[None])
    return change.applied(ordinary[None, NEXT:, :, None])[0, :, :, 0]


def with_matches(spans, place=None):
    """Crowds come in the first hour and leave in the last, and in between the station is as usual."""
    means = usual()
    for first, hours in spans:
        means[[first, first + hours - 1], 1 if place else slice(None)] += (
            [600, 1500] if place else [[600], [1500]]
        )
    return means, [event(first, hours, place=place) for first, hours in spans]


def test_a_crowd_keeps_to_the_start_and_end_whatever_the_hour_and_the_length():
    spans = [(10 * 24 + 14, 4), (23 * 24 + 19, 5), (40 * 24 + 12, 4), (59 * 24 + 18, 4), (NEXT + 20, 7)]
    means, events = with_matches(spans, "s1")
    np.testing.assert_allclose(foretold(city(means, events), usual()), means[NEXT:], rtol=0.12, atol=25)


def test_one_night_foretells_a_crowd_where_there_is_usually_nobody():
    means, events = with_matches([(30 * 24 + 23, 4), (NEXT + 23, 4)])
    np.testing.assert_allclose(foretold(city(means, events), usual()), means[NEXT:], rtol=0.1, atol=5)


def test_a_crowd_that_keeps_to_the_clock_is_found_however_it_was_listed():
    means, spans = usual(), [(9, 18, 8), (25, 21, 4), (44, 19, 8), (60, 22, 6), (DAYS, 17, 9)]
    means[[day * 24 + 23 for day, _, _ in spans]] += 2000
    events = [event(day * 24 + hour, hours) for day, hour, hours in spans]
    np.testing.assert_allclose(foretold(city(means, events), usual()), means[NEXT:], rtol=0.15, atol=40)


def test_a_strike_of_one_day_foretells_the_hours_of_a_longer_one():
    means, spans = usual(), [(30 * 24, 24), (NEXT + 24, 72)]
    for first, hours in spans:
        means[first : first + hours] *= np.resize([0.1] * 12 + [0.9] * 12, hours)[:, None]
    series = city(means, [event(*span, "strike") for span in spans])
    np.testing.assert_allclose(foretold(series, usual()), means[NEXT:], rtol=0.2, atol=12)


def test_an_effect_in_proportion_stays_so_at_another_hour():
    means, spans = usual(), [(10 * 24 + 7, 2), (20 * 24 + 21, 2), (33 * 24 + 12, 2), (50 * 24 + 5, 2)]
    spans.append((NEXT + 17, 2))
    for first, hours in spans:
        means[first : first + hours] *= 3
    series = city(means, [event(*span) for span in spans])
    np.testing.assert_allclose(foretold(series, usual()), means[NEXT:], rtol=0.15)


def test_small_counts_borrow_their_shape_from_each_other_and_invent_none():
    ordinary, spans = usual([0.02] * 40), [(30 * 24 + 9, 8), (NEXT + 9, 8)]
    for shape in (np.full(8, 2), np.array([1, 1, 1, 4, 4, 1, 1, 1])):
        means = ordinary.copy()
        for first, hours in spans:
            means[first : first + hours] *= shape[:, None]
        series = city(means, [event(*span) for span in spans])
        truth, last_time = means[NEXT + 9 :][:8], series.values[30 * 24 + 9 :][:8, :, 0]
        assert np.std(foretold(series, ordinary)[9:17] - truth) < 0.55 * np.std(last_time - truth)


def test_a_new_venue_borrows_the_shape_and_a_closed_one_gets_no_crowd():
    _, events = with_matches(spans := [(10 * 24 + 14, 4), (30 * 24 + 14, 4)], "s1")
    planned = [event(NEXT + 14, 4, place=place) for place in ("s0", "s1")]
    series = city(with_matches(spans, "s1")[0], [*events, *planned, event(NEXT, 24, "works", "s1", 0)])
    found = foretold(series, usual())[14:18].T
    np.testing.assert_allclose(found, [[400, 100, 100, 900], [0] * 4, [300, 300, 300, 450]], rtol=0.2)


def test_the_ordinary_series_has_no_trace_of_a_shape_even_if_it_starts_within_one():
    means, events = with_matches([(day * 24 + 14, 4) for day in (10, 30, 50)])
    series = city(means, events)
    effect = EventEffect.fit(series)
    ordinary = effect.ordinary(series).values
    assert np.nanmax(np.abs(ordinary[..., 0] - usual()[:NEXT])) < 90
    assert 0 < np.isnan(ordinary).sum() <= 3 * 2 * 3
    np.testing.assert_array_equal(effect.ordinary(series.cut(255)).values, ordinary[255:])


def test_the_factors_of_an_earlier_release_hold_throughout_an_event():
    factor = np.float32([[[0.1], [0.1]], [[3], [1.7]]])
    effect = EventEffect(kinds=np.array(["strike", "match"]), factor=factor)
    series = city(usual((1, 2)), [event(10, 3), event(40, 2, "strike"), event(NEXT, 2)])
    expected = series.values.copy()
    expected[10:13] /= factor[1]
    expected[40:42] = np.nan
    np.testing.assert_array_equal(effect.ordinary(series).values, expected)
    forecast = np.full((1, 3, 2, 1), 7, np.float32)
    found = effect.at(series, NEXT + np.arange(3)[None]).applied(forecast, 1.3)
    np.testing.assert_array_equal(found[0], [7 * factor[1], 7 * factor[1], forecast[0, 0]])


@pytest.mark.parametrize("sizes", [(1000, 1000, 1000), (400, 1000, 1600)])
def test_a_stored_run_forecasts_a_crowd_with_the_doubt_that_its_sizes_leave(sizes, tmp_path):
    means, nights = usual(), [20 * 24 + 1, 41 * 24 + 1, 70 * 24 + 1]
    means[nights] += np.array(sizes)[:, None]
    series = city(means, [event(first, 1) for first in (*nights, NEXT + 1)]).as_it_stands
    stjax.fit(series, tmp_path, model="recent_average", horizon=3)
    forecast = stjax.load(tmp_path).predict(quantiles=[0.5, 0.99])
    np.testing.assert_allclose(forecast.values[:, :, 0], [[0] * 3, [1000] * 3, [0] * 3], rtol=0.05)
    assert (forecast.lower[1] < min(sizes) - 30).all() and (forecast.upper[1] > max(sizes) + 30).all()
    assert (forecast.upper[1] < 1.35 * max(sizes)).all() and (forecast.quantiles[0.99] > forecast.upper)[
        1
    ].all()


def test_weekly_totals_take_a_shape_by_week():
    values = np.full(60, 100.0)
    values[[20, 21]] = 300, 50
    series = series_of(values, 168 * HOUR, events=(event(20 * 168, 336), event(60 * 168, 336)))
    change = EventEffect.fit(series).at(series, np.array([[60, 61, 62]]))
    np.testing.assert_allclose(change.applied(np.float32(100)).ravel(), [300, 50, 100], rtol=0.02)
