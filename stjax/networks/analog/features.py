"""Evidence, put in each series' own units, so that one network serves a footpath and a motorway alike.

A new feature goes at the end of its group, where older weights are padded with zeros.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from stjax.networks.analog.analogs import AROUND, EARLIER_DAYS, Calendar, Evidence
from stjax.networks.analog.arithmetic import known, log_change, log_ratio, mean, squash, stack
from stjax.networks.analog.bounds import Bounds
from stjax.networks.analog.levels import Levels
from stjax.networks.analog.weather import WeatherFeatures
from stjax.networks.analog.years import YearFeatures

_AGE = np.array(EARLIER_DAYS, np.float32)


class Features(NamedTuple):
    """Four groups, from what is true of a whole series to what is true of one earlier day at one step."""

    of_series: Float[Array, "_feature series"]
    of_day: Float[Array, "_feature day series"]
    of_step: Float[Array, "_feature step series"]
    of_pair: Float[Array, "_feature day step series"]
    readings: Float[Array, "3 day step series"]  # As observed, lightly smoothed, and smoothed.
    usable: Bool[Array, "day step series"]
    prior: Float[Array, "day step series"]  # The weight of each day before anything is learned.
    usual: Float[Array, "step series"]  # The readings' mean under that weight.
    lately: Float[Array, "step series"]
    surprises: Float[Array, "_feature series"]  # The neighbours' latest, each times their tie to the place.
    years: YearFeatures
    weather: WeatherFeatures


def far_ahead(evidence: Evidence) -> Float[Array, "step series"]:
    """From 0 to 1, as the seasons come to matter more than the last weeks."""
    return 1 - jnp.exp(-evidence.lead / (45 * evidence.steps_per_day))


def _prior(day: Calendar, earlier: Calendar, age: np.ndarray) -> Array:
    """Days of the same kind count most, a holiday being like a Sunday; and recent days more than old ones."""
    weekday, earlier_weekday = (jnp.where(each.holiday > 0, 6, each.weekday) for each in (day, earlier))
    kind = jnp.where(weekday == earlier_weekday, 1, jnp.where(day.is_off == earlier.is_off, 0.2, 0.01))
    return kind / (1 + (age / 21) ** 1.5)


def features_of(evidence: Evidence, levels: Levels, bounds: Bounds) -> Features:
    centre = AROUND.index(0)
    light = mean(evidence.around[centre - 1 : centre + 2], weights=np.array([1, 2, 1])[:, None, None, None])
    smooth = mean(evidence.around, weights=4 - np.abs(AROUND)[:, None, None, None])
    value = evidence.around[centre]
    usable = ~jnp.isnan(value)
    prior = _prior(evidence.ahead, evidence.earlier, _AGE[:, None, None])
    lately = mean(evidence.lately)
    usual = known(mean(value, weights=prior), known(lately, known(mean(levels.days[:7]), levels.level)))
    usual = jnp.where(usable.any(axis=0) | ~jnp.isnan(lately), usual, known(levels.recent[1], usual))

    today, earlier = (
        Calendar(*(part[rows] for part in evidence.before_origin)) for rows in (0, slice(1, None))
    )
    prior_now = _prior(today, earlier, _AGE[:, None])
    readings = known(jnp.stack([value, light, smooth]), usual)
    years, weather = YearFeatures.of(evidence, levels), WeatherFeatures.of(evidence, levels.level, prior)
    of_series = [_of_series(evidence, levels, today, prior_now), _kind(evidence, levels, bounds)]
    of_neighbours, surprises = _neighbours(evidence, prior_now)
    of_series += [_persistence(evidence, levels), of_neighbours, weather.of_series]
    of_day = _of_day(evidence, levels, today, earlier)
    of_step = _of_step(evidence, levels, usual, prior, lately)
    return Features(
        jnp.concatenate(of_series),
        jnp.concatenate([of_day, *weather.since_then]),
        jnp.concatenate([of_step, years.of_step, weather.of_step, _recent_holidays(evidence, levels)]),
        jnp.concatenate([_of_pair(evidence, levels, usual, prior, readings), weather.from_then]),
        readings,
        usable,
        prior,
        usual,
        known(lately, usual),
        surprises,
        years,
        weather,
    )


def _of_series(evidence: Evidence, levels: Levels, today: Calendar, prior: Array) -> Array:
    """How the last hours, days and weeks went, for the place and for the city."""
    level, unit, lead_up = levels.level, levels.unit, evidence.lead_up[0]
    usual = mean(evidence.lead_up[1:], weights=prior[:, None])
    usual_survey = mean(evidence.survey[np.array([7, 14, 21, 28])])
    city, usual_city = evidence.city_lead_up[:, 0], mean(evidence.city_lead_up[:, 1:], 1, prior)
    steps, usual_steps = jnp.diff(lead_up, axis=0), jnp.diff(evidence.lead_up[1:8], axis=1)
    sizes = [unit, levels.changes, mean(jnp.abs(steps)), mean(jnp.abs(usual_steps), (0, 1))]
    sizes += [mean(jnp.abs(lead_up - usual)), mean(jnp.abs(jnp.diff(lead_up - usual, axis=0)))]
    return stack(
        level,
        squash((lead_up - levels.recent[0]) / unit),
        squash((lead_up - usual) / unit),
        squash(4 * steps[:4] / unit),
        jnp.isnan(lead_up[np.array([0, 1, 2, 4, 8, 15])]),
        squash(levels.recent / level),
        log_ratio(levels.recent, mean(levels.then[:4], 1, prior), 0.05 * level),
        squash(mean((evidence.survey[0] - usual_survey).reshape(4, 6, -1), 1) / unit),
        squash((levels.days[:8] - levels.days[7:15]) / unit),
        squash((levels.days[:8] - levels.weeks[0]) / unit),
        log_ratio(levels.weeks[0], levels.weeks[np.array([3, 7, 14, 15, 16, 18, 20, 21])], 0.05 * level),
        log_ratio(stack(level, *sizes), level, 0.003 * level) / 2,
        squash(levels.lowest / level),
        squash(levels.highest / level),
        squash((levels.recent[0] - levels.lowest) / unit),
        squash((levels.highest - levels.recent[0]) / unit),
        (evidence.survey[:7] == 0).mean(axis=(0, 1)),
        (steps == 0).mean(axis=0),
        (steps[:3] == 0).all(axis=0),
        jnp.isnan(evidence.survey[:7]).mean(axis=(0, 1)),
        jnp.isnan(levels.days[:63]).mean(axis=0),
        squash(city),
        3 * log_ratio(city, usual_city, 0.05),
        jnp.isnan(city[0]),
        log_ratio(level, evidence.city_size, 0.01 * (level + evidence.city_size)) / 2,
        jnp.log(evidence.steps_per_day / 24) / 2,
        evidence.steps_per_day == 1,
        evidence.knows_holidays,
        today.is_off,
        today.holiday,
        today.year_end,
    )


def _kind(evidence: Evidence, levels: Levels, bounds: Bounds) -> Array:
    """Whether it is sparse, bounded, on a base, or of weeks or months."""
    return stack(
        bounds.base,
        bounds.base > 0,
        squash(bounds.grain / levels.level),
        squash(bounds.grain / levels.unit),
        jnp.log1p(bounds.days_at_top) / 2,
        squash((bounds.top - bounds.base - levels.recent[0]) / levels.unit),
        jnp.log(evidence.period) / 3,
        evidence.period > 1,
    )


def _persistence(evidence: Evidence, levels: Levels) -> Array:
    """How long this series' surprises have lasted, and to which side they lean."""

    def surprises(values: Array) -> Array:
        weeks = values.reshape(-1, 7, *values.shape[1:])
        return squash((weeks - mean(weeks)) / levels.unit).reshape(-1, values.shape[-1])

    def correlations(values: Array, *lags: int) -> Array:
        products = jnp.stack([(values[lag:] * values[:-lag]).sum(axis=0) for lag in lags])
        return 2 * products / ((values**2).sum(axis=0) + 1e-3)

    hours, days = surprises(evidence.survey[:28]), surprises(levels.days[:63])
    return stack(
        levels.unit,
        correlations(hours, 1, 2, 4, 8, 24),
        correlations(days, 1, 2, 7),
        squash((days**3).mean(axis=0) / ((days**2).mean(axis=0) + 1e-4) ** 1.5),
        jnp.log((hours**2).mean(axis=0) + 0.01) / 2,
        jnp.log((days**2).mean(axis=0) + 0.01) / 2,
        days[:7],
    )


def _neighbours(evidence: Evidence, prior: Array) -> tuple[Array, Array]:
    """How unusual the neighbours' last readings were, and how they have just moved."""
    now, then = evidence.neighbours[:, :, 0], evidence.neighbours[:, :, 1:]
    usual = mean(then, 2, prior)
    scatter = mean(jnp.abs(then - usual[:, :, None]), (1, 2), prior)[:, None] + 1e-3
    surprise, ties = (now - usual) / scatter, evidence.ties
    moves = [surprise, 3 * (surprise - surprise[:, np.array([1, 2, 0])]), 3 * ties[:, None] * surprise]
    features = stack(ties[0], *squash(jnp.concatenate(moves)), *(2 * log_ratio(now, usual, 0.05)), 3 * ties)
    return features, jnp.concatenate([*(ties[:, None] * jnp.clip(known(surprise), -4, 4))])


def _of_day(evidence: Evidence, levels: Levels, today: Calendar, earlier: Calendar) -> Array:
    """How like today each earlier day was, up to this time of day."""
    level, unit, age = levels.level, levels.unit, _AGE[:, None]
    gap = evidence.lead_up[0] - evidence.lead_up[1:]
    city_now, city_then = evidence.city_lead_up[:, :1], evidence.city_lead_up[:, 1:]
    return stack(
        levels.now[0],
        squash((levels.now - levels.then) / unit),
        log_ratio(levels.now, levels.then, 0.05 * level),
        squash(mean(jnp.abs(gap), 1) / unit),
        squash(mean(jnp.abs(gap[:, :4]), 1) / unit),
        squash(mean(jnp.abs(gap - mean(gap, 1)[:, None]), 1) / unit),
        squash(3 * (gap[:, 0] - gap[:, 1]) / unit),
        squash(2 * (gap[:, 0] - gap[:, 3]) / unit),
        jnp.isnan(gap[:, 0]),
        jnp.isnan(levels.now[3]),
        jnp.isnan(levels.now[5]),
        3 * log_ratio(city_now, city_then, 0.05),
        jnp.log(age) / 2 - 1,
        1 / age,
        age % 7 == 0,
        age > 300,
        (age > 300) & (age % 7 > 0),
        today.is_off == earlier.is_off,
        earlier.holiday,
        *(2 * log_ratio(evidence.neighbours[:, :2, :1], evidence.neighbours[:, :2, 1:], 0.05)),
    )


def _of_step(evidence: Evidence, levels: Levels, usual: Array, prior: Array, lately: Array) -> Array:
    """When the step is, and what is usual then."""
    level, unit, ahead = levels.level, levels.unit, evidence.ahead
    value, days_ahead = evidence.around[AROUND.index(0)], (evidence.lead + 1) / evidence.steps_per_day
    angle = 2 * np.pi * evidence.time_of_day * np.arange(1, 4)[:, None, None]
    shape = mean(evidence.around, 1, prior) - usual
    scatter = mean(jnp.abs(value - usual), weights=prior)
    noise = mean(jnp.abs(jnp.diff(evidence.around[2:5], 2, axis=0)[0]) / 2, weights=jnp.sqrt(prior))
    same_weekday = value[np.array([EARLIER_DAYS.index(day) for day in (7, 14, 21, 28)])]
    # What set this date apart in earlier years, as a holiday that nobody has named would.
    years = slice(EARLIER_DAYS.index(364), None)
    return stack(
        usual,
        squash(usual / level),
        squash((usual - levels.recent[0]) / unit),
        squash((lately - usual) / unit),
        squash((usual - levels.lowest) / unit),
        squash((levels.highest - usual) / unit),
        squash(scatter / unit),
        # On a logarithmic scale too, since a night's errors are a tiny share of the day's.
        log_ratio(jnp.stack([scatter, noise]), unit, 0.02 * unit),
        log_ratio(usual, level, 0.01 * level) / 2,
        known(mean(0 * value + (value == 0), weights=prior)),
        jnp.log(0.01 + jnp.where(jnp.isnan(value), 0, prior).sum(axis=0)) / 2,
        squash(shape[np.array([0, 2, 4, 6])] / unit),
        squash((value[np.array([0, 6, 13])] - usual) / unit),
        log_ratio(value[years], evidence.week_before[years], 0.05 * level),
        log_ratio(evidence.city[0, years], evidence.city[1, years], 0.05),
        jnp.isnan(value[years.start]),
        jnp.log(evidence.lead + 1) / 2 - 1,
        1 / (evidence.lead + 1),
        jnp.log(days_ahead) / 2,
        jnp.minimum(days_ahead, 1),
        evidence.time_of_day + 1 / evidence.steps_per_day < days_ahead + 1e-4,  # A midnight lies between.
        jnp.sin(angle),
        jnp.cos(angle),
        ahead.weekday == np.arange(7)[:, None, None],
        ahead.holiday,
        ahead.year_end,
        evidence.next_to_holiday,
        squash((jnp.nanmax(same_weekday, 0) - usual) / unit),
        squash((jnp.nanmin(same_weekday, 0) - usual) / unit),
        squash((mean(same_weekday) - usual) / unit),
        far_ahead(evidence),
        jnp.minimum(days_ahead / 365, 3),
    )


def _recent_holidays(evidence: Evidence, levels: Levels) -> Array:
    """On a holiday, or at the year's end: whether the last such days differed from the week before them."""
    ahead, earlier, recent = evidence.ahead, evidence.earlier, slice(EARLIER_DAYS.index(364))
    value, before = evidence.around[AROUND.index(0), recent], evidence.week_before[recent]
    change, features = log_change(value, before, 0.05 * levels.level), []
    for now, then in ((ahead.holiday, earlier.holiday), (ahead.year_end, earlier.year_end**3)):
        moved, size = (mean(each, weights=then[recent]) for each in (change, jnp.abs(change)))
        features += [now * squash(3 * moved), now * known(jnp.exp(-6 * size)), now * jnp.isnan(size)]
    return stack(value[0], *features)


def _of_pair(evidence: Evidence, levels: Levels, usual: Array, prior: Array, readings: Array) -> Array:
    """What each earlier day says about each step, and whether it was an ordinary day."""
    value, _, smooth = readings
    ahead, earlier, (city, city_week_before) = evidence.ahead, evidence.earlier, evidence.city
    moved = value - levels.then[0][:, None]
    return stack(
        value,
        squash((value - usual) / levels.unit),
        squash((smooth - usual) / levels.unit),
        squash(2 * (moved - mean(moved, weights=prior)) / levels.unit),
        squash((value - evidence.week_before) / levels.unit),
        log_ratio(value, usual, 0.05 * levels.level),
        3 * log_ratio(city, mean(city, weights=prior), 0.05),
        3 * log_ratio(city, city_week_before, 0.05),
        ahead.weekday == earlier.weekday,
        ahead.is_off == earlier.is_off,
        earlier.weekday == 4,
        earlier.weekday == 5,
        earlier.weekday == 6,
        earlier.holiday,
        earlier.year_end,
    )
