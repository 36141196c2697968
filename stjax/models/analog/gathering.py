"""Gathers the analog network's evidence from a series, inside the compiled step."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from stjax.models.analog.past import Past, ShiftedPast, at
from stjax.models.analog.tables import Tables
from stjax.networks.analog import analogs
from stjax.networks.analog.analogs import (
    EARLIER_DAYS,
    MATCHES,
    SAMPLES_A_DAY,
    YEARS,
    Evidence,
    Weather,
    Years,
)
from stjax.networks.analog.arithmetic import highest, known, mean
from stjax.networks.analog.levels import WILD

_WEATHER_FADES = 0.25  # In this share of a day, where nobody has forecast it.


def evidence_at(
    tables: Tables,
    origin: Int[Array, " sample"],
    place: Int[Array, " sample"],
    steps: Int[Array, "sample step"],
    days_read: int,
    *,
    train: bool = False,
) -> Evidence:
    """Each sample gives a series for each channel. No reading at or after its origin is read.

    Only `Years` reaches further back than `days_read`.
    """
    calendar, kind = tables.calendar, ShiftedPast if train else Past
    origin, place, lead = (jnp.repeat(part, tables.values.shape[2], -1) for part in (origin, place, steps.T))
    all_years = kind(tables, origin, place, calendar.first[origin])
    per_day, target = all_years.per_day, origin + lead
    past = kind(tables, origin, place, jnp.maximum(all_years.first, origin - days_read * per_day))

    days = jnp.broadcast_to(_rows(EARLIER_DAYS, 1), (len(EARLIER_DAYS), len(origin)))
    days = days.at[-3].set(calendar.same_date[origin, 0]).at[-1].set(calendar.same_date[origin, 1])
    origins = past.days_before(origin, jnp.concatenate([jnp.zeros_like(days[:1]), days]))
    # A step more than a week ahead looks as many whole weeks further back.
    days_back = days[:, None] + jnp.where(days[:, None] < 364, lead // (7 * per_day) * 7, 0)
    earlier, week_before = past.days_before(target, days_back), past.days_before(target, days_back + 7)

    samples = _rows(range(SAMPLES_A_DAY), 1)
    surveyed = past.days_before(origin, _rows(analogs.SURVEYED_DAYS, 1))[:, None] - 1
    surveyed -= samples * per_day // SAMPLES_A_DAY
    offsets = _rows(analogs.AROUND, 3) * jnp.maximum(per_day // 360, 1)
    neighbours, ties = _neighbours(past, origins)
    return Evidence(
        lead_up=past.readings(origins[:, None] - _lead_up_lags(per_day)),
        survey=past.readings(surveyed),
        around=past.readings(earlier + offsets),
        week_before=past.readings(week_before),
        lately=past.readings(past.days_before(target, lead // per_day + _rows((1, 2, 3), 2))),
        as_read=past.as_read(jnp.concatenate([(origin - 1 - samples)[None], surveyed[: analogs.TOP_DAYS]])),
        years=_years(all_years, lead),
        weather=_weather(past, target, earlier, origins - 1, surveyed),
        neighbours=neighbours,
        ties=ties,
        city_lead_up=jnp.stack([past.city(origins - 1, span) for span in range(3)]),
        city=past.city(jnp.stack([earlier, week_before]), 0),
        city_size=tables.city.size[origin - 1, past.channel],
        lead=lead.astype(jnp.float32),
        steps_per_day=per_day.astype(jnp.float32),
        period=calendar.period[origin],
        time_of_day=calendar.time_of_day[target],
        ahead=past.calendar(target),
        earlier=past.calendar(earlier),
        before_origin=past.calendar(origins - 1),
        next_to_holiday=jnp.moveaxis(calendar.next_to_holiday[target], -1, 0),
        knows_holidays=calendar.knows_holidays[origin],
    )


def weather_lasts(days: Array) -> Array:
    """The share of its effect that the last known weather keeps."""
    return jnp.exp(-days / _WEATHER_FADES)


def _rows(values: Sequence[int], axes: int) -> np.ndarray:
    """As the first axis, before so many others."""
    return np.array(values, np.int32).reshape(-1, *[1] * axes)


def _lead_up_lags(per_day: Int[Array, " series"]) -> Int[Array, "lag series"]:
    """The last eight readings, and eight more that reach back at least three hours."""
    lag, stride = _rows(range(1, analogs.LEAD_UP + 1), 1), jnp.maximum((per_day // 8 - 1) // 8, 1)
    return jnp.where(lag <= 8, lag, 8 + (lag - 8) * stride)


def _years(past: Past, lead: Int[Array, "step series"]) -> Years:
    tables, target, days_ahead = past.tables.years, past.origin + lead, lead // past.per_day
    day, years = at(past.tables.calendar.day, target), tables.likes.shape[1]
    # A step more than a year ahead looks as many whole years further back.
    year = jnp.minimum(_rows(range(YEARS), 2) + days_ahead // 364, years - 1)
    likes = at(tables.likes.ravel(), (day * years + year) * MATCHES + _rows(range(MATCHES), 3))
    likes = likes.astype(jnp.int32)
    around = 7 * _rows(analogs.WEEKS_AROUND, 3)
    then = past.days_before(target, likes[:, None] - around)
    before = days_ahead // 7 * 7 + _rows((7, 14, 21, 28), 3) + 364 * _rows(range(YEARS + 1), 2)
    week_then = day - likes[0] + 3
    city_before = mean(past.city_week(past.today - 1 - _rows((0, 7, 14), 2) - 364 * _rows((1, 2, 3), 1)))
    return Years(
        readings=past.as_read(then),
        city=past.city(then, 0),
        before=past.as_read(past.days_before(target, before)),
        weeks=past.week(past.today - 1 - 7 * _rows(range(52 * (YEARS + 1)), 1)),
        weeks_around=past.week(week_then + around),
        city_season=mean(past.city_week(week_then + _rows((-7, 0, 7), 3))) - city_before[:, None],
        calendar=past.calendar(then[:, 0]),
        near_feast=known(past.if_past(then[:, 0], at(tables.feast, jnp.maximum(day - likes, 0)).max(-1))),
        feast=jnp.moveaxis(at(tables.feast, day), -1, 0),
    )


def _weather(past: Past, target: Array, earlier: Array, lasts: Array, surveyed: Array) -> Weather:
    """`lasts` are the last intervals before the origin's time of day, today and on each earlier day."""
    tables, surveyed = past.tables.weather, surveyed[: analogs.WEATHER_DAYS, :: analogs.WEATHER_STRIDE]
    if tables is None:
        ahead, then, now, survey = (
            jnp.full((len(analogs.SIGNALS), *index.shape), np.nan)
            for index in (target, earlier, lasts, surveyed)
        )
        return Weather(ahead, then, jnp.stack([now, now]), survey, jnp.ones((2, *target.shape)))

    def signals(index: Array, table: Array = tables.signals) -> Array:
        return jnp.moveaxis(at(table, jnp.maximum(index, 0)), -1, 0)

    survey, reads_ahead = past.if_past(surveyed, signals(surveyed)), tables.reads_ahead[past.origin]
    latest = jnp.where(reads_ahead, target, past.origin - 1)
    unread = (target - latest) / past.per_day
    last_known, share = (
        jnp.log(tables.factor[latest, past.channel]),
        weather_lasts(unread + tables.age[latest]),
    )
    settling = share * last_known + (1 - share) * known(mean(survey[-1], (0, 1))) / 3
    ahead = jnp.where(reads_ahead, signals(target)[:-1], np.nan)
    return Weather(
        ahead=jnp.concatenate([ahead, 3 * settling[None] + 0 * signals(latest)[-1]]),
        earlier=past.if_past(earlier, signals(earlier)),
        before_origin=past.if_past(lasts, jnp.stack([signals(lasts), signals(lasts, tables.signals_of_day)])),
        survey=survey,
        factor=jnp.exp(jnp.stack([weather_lasts(unread) * last_known, settling])),
    )


def _neighbours(past: Past, origins: Int[Array, "day series"]) -> tuple[Array, Float[Array, "2 series"]]:
    """The weighted means of each kind, as shares of their levels; and the closest tie."""
    tables, city = past.tables.neighbours, past.tables.calendar.city_number[past.origin]
    index, weight = (at(table, (city, past.column)).T for table in (tables.series, tables.weight))
    index, level, weights = (part[:, :, None, None] for part in (index, tables.level[city, index], weight**2))
    shares = past.readings(origins - _rows(analogs.NEIGHBOUR_LAGS, 2), index) / level
    confirmed = highest(jnp.abs(jnp.moveaxis(shares, (2, 3), (0, 1))).reshape(-1, *weight.shape), 2)[1]
    shares = jnp.where(jnp.abs(shares) > WILD * jnp.maximum(confirmed, 1)[:, :, None, None], jnp.nan, shares)
    return mean(shares, weights=weights), weight[0]
