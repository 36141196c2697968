"""python experiments/benchmarks/madrid.py FOLDER [--check] [--record]

The six tasks that GIFT-Eval and fev-bench set on M_DENSE, two years of hourly road flow in Madrid. Days are
means of hours. Windows don't overlap, the last ends with the data, and each sees all that came before, with
no holidays. The forecast is the median, and the score is MASE.

The seasonal naive forecast must score what the leaderboards say, which shows that the table and the protocol
are theirs. Madrid is a test: choose nothing by it, and try the script on another table with --city.
"""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from real_cities import as_a_command, by_day, forecast_once, parser_for, read_city, record, rounded

import stjax


class Task(NamedTuple):
    is_daily: bool
    horizon: int
    windows: int
    season: int
    # Published, in results/ of SalesforceAIResearch/gift-eval at 4fd98a9f and of autogluon/fev at 1bc95fd7.
    seasonal_naive: float
    chronos2: float


TASKS = {
    "GIFT-Eval, hourly, short": Task(False, 48, 20, 24, 1.48754, 0.782),
    "GIFT-Eval, hourly, medium": Task(False, 480, 4, 24, 1.56995, 0.697),
    "GIFT-Eval, hourly, long": Task(False, 720, 3, 24, 1.47792, 0.682),
    "GIFT-Eval, daily": Task(True, 30, 3, 1, 1.66934, 0.615),
    "fev-bench, hourly": Task(False, 168, 10, 24, 1.23985, 0.713),
    "fev-bench, daily": Task(True, 28, 10, 7, 1.35003, 0.772),
}
TOLERANCE = 2e-5


def mase(hourly: stjax.Series, task: Task, forecast: Callable[[stjax.Series, Task], np.ndarray]) -> float:
    """Each series' error in each window, over its mean absolute seasonal difference before that window."""
    series, scaled = by_day(hourly, np.mean) if task.is_daily else hourly, []
    values = series.values.astype(float)
    for origin in range(len(series) - task.windows * task.horizon, len(series), task.horizon):
        errors = np.abs(forecast(series.cut(0, origin), task) - values[origin : origin + task.horizon])
        differences = np.abs(values[task.season : origin] - values[: origin - task.season])
        scaled.append(errors / np.nanmean(differences, axis=0))
    return float(np.nanmean(scaled))


def seasonal_naive(past: stjax.Series, task: Task) -> np.ndarray:
    return past.values[np.arange(task.horizon) % task.season - task.season]


def check(series: stjax.Series) -> None:
    for name, task in TASKS.items():
        if not abs((found := mase(series, task, seasonal_naive)) - task.seasonal_naive) <= TOLERANCE:
            raise SystemExit(
                f"Error: on {name}, seasonal naive scores {found:.5f}, not the published "
                f"{task.seasonal_naive}. Give a table that is M_DENSE exactly."
            )
    print("Seasonal naive scores as published on all six tasks.")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--check", action="store_true", help="score only the seasonal naive forecast")
    parser.add_argument("--city", default="madrid", help="another hourly table, with no check and no record")
    arguments = parser.parse_args()
    series = read_city(arguments.folder, arguments.city)
    if arguments.city == "madrid" or arguments.check or arguments.record:
        check(series)
    if arguments.check:
        return

    def median(past: stjax.Series, task: Task) -> np.ndarray:
        """A forecast that is left empty is scored as the seasonal naive one."""
        found = forecast_once(past, task.horizon, arguments.weights, [0.5]).quantiles[0.5]
        return np.where(np.isnan(found), seasonal_naive(past, task), found)

    scores = {}
    for name, task in TASKS.items():
        scores[name] = {"horizon": task.horizon, "published_chronos2": task.chronos2} | rounded(
            seasonal_naive=mase(series, task, seasonal_naive), analog=mase(series, task, median)
        )
        print(f"{name}: {scores[name]}", flush=True)
    if arguments.city == "madrid":
        shares = [own["analog"] / own["published_chronos2"] for own in scores.values()]
        print(f"Over Chronos-2's published figures: {statistics.geometric_mean(shares):.3f}")
    if arguments.record:
        record("madrid", arguments.weights, {"scores": scores})


if __name__ == "__main__":
    with as_a_command():
        main()
