"""Normal scores for every step, place and channel, which move together as recent errors did.

A score has two parts: its day's, and the rest. Each is a random mixture of the patterns that such errors
made across the city, and the weights of the mixture follow the courses that errors took through time.
Days are kept apart because places share much more of a day's error than of an hour's.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from stjax.data.clock import DAY, HOUR
from stjax.data.series import Forecast
from stjax.forecasting.questions.recent_errors import RecentErrors

_COURSES, _PATTERNS = 2048, 256
# What is assumed where there are few errors to go by: the shares of an error that last for these many
# seconds, and the correlation of two places' errors, over a day and within it.
_USUAL_SHARES = {1: 0.45, 3 * HOUR: 0.25, DAY: 0.15, 30 * DAY: 0.15}
_USUAL_OVER_A_DAY, _USUAL_WITHIN = 0.4, 0.1


def scores(
    forecast: Forecast, errors: RecentErrors, paths: int
) -> Iterator[Float[np.ndarray, "place channel path"]]:
    """A step at a time, so that memory doesn't grow with the horizon. The same call gives the same scores."""
    random, (steps, places, channels) = np.random.default_rng(0), forecast.values.shape
    dates = forecast.clock.local(np.arange(steps)).astype("datetime64[D]")
    firsts = np.unique(dates, return_index=True)[1]
    days = np.split(np.arange(steps), firsts[1:])
    spread = _spread(forecast)
    past = _standardised(errors.of_city)
    # Errors last for as many weeks or months as they do hours, since their passing parts have cancelled.
    interval = HOUR if forecast.clock.is_coarse else forecast.clock.interval
    courses = _courses(_standardised(errors.of_some), interval, random)
    of_days, of_steps, tilt = _patterns(
        past.reshape(len(past), steps, places * channels), days, spread, random
    )
    day_picks, step_picks = (_picks(part.shape[1], paths, random) for part in (of_days, of_steps))

    for day in days:
        whole_day = _unit(spread[day] @ courses[day])
        shared = tilt * (of_days @ whole_day[day_picks])
        for step in day:
            weight = np.mean(courses[step] * whole_day)
            rest = courses[step] - weight * whole_day
            mixed = weight * shared + of_steps @ rest[step_picks]
            mixed /= np.sqrt((weight * tilt) ** 2 + np.mean(rest**2))
            yield mixed.reshape(places, channels, paths)


def _spread(forecast: Forecast) -> Float[np.ndarray, " step"]:
    """How much each step's error counts in a typical place's sum."""
    width = np.nan_to_num(forecast.upper - forecast.lower)
    return (width / (width.mean(axis=0) + 1e-30)).mean(axis=(1, 2)).astype(np.float32) + np.float32(1e-6)


def _standardised(errors: np.ndarray) -> np.ndarray:
    """In units of each series' typical error, and cut off so that no wild one decides."""
    size = np.nansum(np.abs(errors), axis=(0, 1)) / np.maximum(np.isfinite(errors).sum(axis=(0, 1)), 1)
    return np.clip(errors / np.where(size > 0, size, np.nan), -10, 10).astype(np.float32)


def _courses(
    past: Float[np.ndarray, "window step place channel"], interval: int, random: np.random.Generator
) -> Float[np.ndarray, "step course"]:
    """Normal scores with the past errors' correlation between any two steps."""
    steps = past.shape[1]
    rows = np.moveaxis(past, 1, -1).reshape(-1, steps)
    seen = np.isfinite(rows).mean(axis=1)
    rows = np.nan_to_num(rows[seen >= max(0.8 * seen.max(initial=0), 1e-9)])
    recent = _unit(rows.T @ random.standard_normal((len(rows), _COURSES), np.float32))
    windows = np.isfinite(past).any(axis=(1, 2, 3)).sum()
    usual = np.zeros((steps, _COURSES), np.float32)
    for lasts, share in _USUAL_SHARES.items():
        kept, state = np.exp(-interval / lasts), random.standard_normal(_COURSES)
        for step in range(steps):
            state = kept * state + np.sqrt(1 - kept**2) * random.standard_normal(_COURSES)
            usual[step] += np.sqrt(share) * state
    courses = np.float32(np.sqrt(windows)) * recent + np.float32(np.sqrt(_weight_of_usual(windows))) * usual
    return _unit(courses - courses.mean(axis=1, keepdims=True))


def _patterns(
    past: Float[np.ndarray, "window step series"],
    days: list[np.ndarray],
    spread: Float[np.ndarray, " step"],
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The patterns [series, pattern] of days and of steps, and how far each series leans to the first."""
    known, series = np.isfinite(past), past.shape[2]
    rest, sums, seen = np.nan_to_num(past), [], []
    for day in days:
        sums.append(rest[:, day].sum(axis=1))
        seen.append(known[:, day].any(axis=1))
        rest[:, day] -= sums[-1][:, None] * (spread[day] / spread[day].sum())[:, None] * known[:, day]
    over_days, within = np.concatenate(sums), rest.reshape(-1, series)
    count = np.concatenate(seen).sum(axis=0)
    lasting, passing = np.square(over_days).sum(axis=0), np.square(within).sum(axis=0)
    telling = (lasting > 0) & (passing > 1e-6 * lasting)
    odds = np.zeros(series)
    if telling.any():
        odds[telling] = np.log(lasting[telling] / passing[telling])
        odds[telling] -= odds[telling].mean()
    # Only part of a series' lean is believed, and less of it after few days.
    tilt = np.exp(odds / 3 * count / (count + 8)).astype(np.float32)[:, None]
    return (
        _mixable(over_days, count, _USUAL_OVER_A_DAY, random),
        _mixable(within, known.sum(axis=(0, 1)), _USUAL_WITHIN, random),
        tilt,
    )


def _mixable(
    rows: Float[np.ndarray, "row series"], count: np.ndarray, usual: float, random: np.random.Generator
) -> Float[np.ndarray, "series pattern"]:
    """Few patterns of length one, with the rows' correlation. A series seen in few rows leans on `usual`."""
    series = rows.shape[1]
    recent = _unit(rows.T) * np.sqrt(count / max(len(rows), 1))[:, None]
    together = np.sqrt(_weight_of_usual(count) * usual)[:, None]
    apart = np.sqrt(_weight_of_usual(count) * (1 - usual))[:, None]
    if series <= _PATTERNS:
        patterns = np.linalg.qr(np.hstack([recent, together, apart * np.eye(series)]).T).R.T
    else:
        if len(rows) > _PATTERNS:
            recent = recent @ random.standard_normal((len(rows), _PATTERNS)) / np.sqrt(_PATTERNS)
        patterns = np.hstack([recent, together, apart * random.standard_normal((series, 64)) / 8])
    return (patterns / np.linalg.norm(patterns, axis=1, keepdims=True)).astype(np.float32)


def _weight_of_usual(seen: np.ndarray) -> np.ndarray:
    """In windows or days of real errors. It must die out, or it would dominate a sum of a thousand values."""
    return 3 * np.exp(-seen / 3) + 1e-4


def _picks(patterns: int, paths: int, random: np.random.Generator) -> Int[np.ndarray, "pattern path"]:
    """Which course each pattern follows in each path. No two patterns of a path follow the same."""
    blocks = [
        random.permutation(_COURSES)[:patterns, None] + random.permutation(_COURSES)
        for _ in range(0, paths, _COURSES)
    ]
    return np.hstack(blocks)[:, :paths] % _COURSES


def _unit(values: np.ndarray) -> np.ndarray:
    """With a mean square of one along the last axis, unless all are zero."""
    return values / np.sqrt(np.square(values).sum(axis=-1, keepdims=True) / max(values.shape[-1], 1) + 1e-20)
