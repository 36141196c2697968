"""python experiments/benchmarks/cities.py FOLDER [--models NAME ...] [--speed] [--record]

The head-to-head on real cities. A model is fitted on a city up to a cut, and then forecasts from 48 later
origins, with the history up to each. No model gets holidays or weather. Chronos-2 reads its full context,
which is too slow for every place, so all models are scored on the same four random places at each origin.

Each forecast is kept in --workdir, so a second call does only what is missing. All the forecasts there are
scored, whichever --models are named. `analog` adapts for a minute, and so needs an idle machine. So does
--speed, which times whole-city forecasts of analog and Chronos-2.
"""

import dataclasses
import functools
import statistics
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from real_cities import Contender, as_a_command, parser_for, read_city, record, rounded

import stjax
from stjax.data.cleaning import for_models, sound, unsupported
from stjax.data.places import Places
from stjax.forecasting.ensemble import mean_of
from stjax.forecasting.intervals import Predictions
from stjax.io.atomic import replacing
from stjax.models.analog.weights import stored_weights
from stjax.runs.folder import RunFolder
from stjax.training.problem import Problem
from stjax.windows.splits import observed_times, origins_in
from stjax.workflows.choices import choose_config

GROUPS = {
    "first": ("auckland", "bikenyc", "chicago_l", "dresden_parking", "manhattan_hourly", "paris", "pems08"),
    "second": ("bengaluru", "china_metros", "halifax", "istanbul", "taipei_bikes", "taipei_metro"),
}
FITS: dict[str, dict[str, Any]] = {
    # Its time is no limit, and its own test, which this benchmark doesn't read, is kept short.
    "lightgbm": {"minutes": 600, "settings": {"eval.max_windows": 48}},
    "recent_average": {"settings": {"eval.max_windows": 200}},
    "last_week": {"settings": {"eval.max_windows": 200}},
}
MODELS = ("analog_untrained", "analog", *FITS, "chronos2")
ORIGINS, PLACES = 48, 4


@dataclasses.dataclass
class Contest:
    """One city. Its last fifth is the test, but no more than eight weeks, or a year of daily data."""

    series: stjax.Series
    workdir: Path
    weights: str
    every: int = 1

    def __post_init__(self) -> None:
        series, per_day, random = self.series, self.series.clock.steps_per_day, np.random.default_rng(1)
        self.horizon = choose_config(series, "analog", None, 1, {}).horizon
        self.cut = len(series) - min(len(series) // 5, 364 if per_day == 1 else 56 * per_day)
        steps = np.arange(self.horizon)
        usable = origins_in(range(self.cut, len(series)), tuple(steps), observed_times(series, (0,)))
        self.origins = usable[
            ((np.arange(ORIGINS) + random.random(ORIGINS)) * len(usable) / ORIGINS).astype(int)
        ]
        self.times = self.origins[:, None] + steps
        is_silent = np.isnan(series.values[self.times, :, 0]).all(axis=1)
        self.places = np.argsort(is_silent + random.random(is_silent.shape), axis=1)[:, :PLACES]
        self.numbers = range(0, ORIGINS, self.every)
        self._contenders: dict[str, Contender] = {}

    def folder(self, model: str) -> Path:
        """Analog's is named for the numbers in its weights, so that newer ones never meet older forecasts."""
        name = f"{model}-{_checksum(self.weights)}" if model.startswith("analog") else model
        return self.workdir / self.series.name / name

    def file(self, model: str, number: int) -> Path:
        return self.folder(model) / f"{number:02}.npz"

    def play(self, models: Sequence[str]) -> None:
        for number in self.numbers:
            if missing := [model for model in models if not self.file(model, number).exists()]:
                past = for_models(self.series.cut(0, self.origins[number]))
            for model in missing:
                band = self.band(model, past, self.places[number])
                with replacing(self.file(model, number)) as fresh:
                    np.savez(fresh, band=band)

    def band(self, model: str, past: stjax.Series, places: np.ndarray) -> np.ndarray:
        """[forecast and bounds, step, place], with NaN where stjax would leave the forecast empty."""
        if model == "chronos2":
            return np.array(self.chronos(past, places)())[:, 0, :, :, 0]
        own = self.contender(model)
        # Blank to the city's end, every past has one shape, and so one compiled program.
        blanks = ((0, len(self.series) - len(past)), (0, 0), (0, 0))
        padded = dataclasses.replace(past, values=np.pad(past.values, blanks, constant_values=np.nan))
        first = max(self.cut - own.forecaster.history_kept, 0)
        origins = np.array([len(past) - first])
        band = np.array(own.forecaster.predict(own.weights, padded.cut(first), origins, own.calibration))
        is_empty = unsupported(past, len(past) + np.arange(self.horizon), [0], is_all=True).cells
        return np.where(is_empty, np.nan, band[:, 0])[:, :, places, 0]

    def contender(self, model: str) -> Contender:
        if model not in self._contenders:
            self._contenders[model] = self.fit(model, self.series.cut(0, self.cut))
        return self._contenders[model]

    def fit(self, model: str, past: stjax.Series) -> Contender:
        if model == "analog_untrained":
            return Contender.pretrained(past, self.horizon, self.weights)
        if not RunFolder(folder := self.folder(model) / "run").is_finished:
            options: dict[str, Any] = FITS.get(model) or {"settings": {"model.weights": self.weights}}
            stjax.fit(past, folder, model=model, overwrite=True, **options)
        run = stjax.load(folder)
        return Contender(run.forecaster, run.weights, run.calibration)

    def chronos(self, past: stjax.Series, places: np.ndarray) -> Callable[[], Predictions]:
        """Chronos-2 as it is published: its own quantiles, with no run and so no calibration."""
        ids = tuple(past.places.ids[place] for place in places)
        past = dataclasses.replace(past, values=past.values[:, places], places=Places(ids))
        config = choose_config(past, "chronos2", self.horizon, 1, {})
        forecaster = Problem.holding_nothing_out(config, past).forecaster
        return lambda: forecaster.predict({}, past, np.array([len(past)]))

    def speeds(self) -> dict[str, float]:
        """Seconds for a forecast of the whole city from newer data, once each model is loaded.

        Chronos-2 forecasts each place by itself, so its time for a few is scaled up to all.
        """
        past, places, analog = self.series.cut(0, self.origins[-1]), self.places[-1], "analog_untrained"
        ours = [_seconds(lambda: self.contender(analog).after(past)) for _ in range(10)]
        measured = for_models(past)
        self.chronos(measured, places[:1])()
        theirs = _seconds(self.chronos(measured, places)) * len(past.places) / len(places)
        return {"places": len(past.places)} | rounded(analog=statistics.median(ours[1:]), chronos2=theirs)

    def scores(self) -> dict[str, dict[str, float]]:
        """Errors as shares of the recent average's. The interval score is over that average's MAE.

        Broken counters are not scored, nor are the cells that stjax leaves empty whatever the model.
        """
        files = {model: [self.file(model, number) for number in self.numbers] for model in MODELS}
        bands = {
            model: Predictions(*np.stack([np.load(file)["band"] for file in own], axis=1))
            for model, own in files.items()
            if all(file.exists() for file in own)
        }
        if {"analog_untrained", "chronos2"} <= bands.keys():
            bands["analog+chronos2"] = mean_of([bands["analog_untrained"], bands["chronos2"]])
        truth = sound(self.series).values[self.times[:, :, None], self.places[:, None], 0][:: self.every]
        known = ~np.isnan(truth + bands["recent_average"].forecast)
        truth, usual, scores = truth[known].astype(float), bands["recent_average"].forecast[known], {}
        for model, band in bands.items():
            forecast, lower, upper = np.array(band)[:, known]
            outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
            scores[model] = rounded(
                rmse=np.linalg.norm(forecast - truth) / np.linalg.norm(usual - truth),
                mae=np.abs(forecast - truth).sum() / np.abs(usual - truth).sum(),
                interval=(upper - lower + 10 * outside).sum() / np.abs(usual - truth).sum(),
                coverage=np.mean(outside == 0),
                busy_coverage=np.mean(outside[usual >= np.quantile(usual, 2 / 3)] == 0),
            )
        return scores


@functools.cache
def _checksum(weights: str) -> str:
    return f"{zlib.crc32(b''.join(leaf.tobytes() for leaf in jax.tree.leaves(stored_weights(weights)))):08x}"


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def show(scores: dict[str, dict[str, dict[str, float]]]) -> None:
    models = [model for model in next(iter(scores.values())) if all(model in own for own in scores.values())]
    for kind in ("rmse", "mae", "interval", "coverage", "busy_coverage"):
        print(f"\n{kind:18}", *(f"{city[:9]:>9}" for city in scores), "geo. mean")
        for model in models:
            row = [own[model][kind] for own in scores.values()]
            print(f"{model:18}", *(f"{value:9.3f}" for value in (*row, statistics.geometric_mean(row))))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--cities", nargs="+", default=GROUPS, help="names of tables, or first or second")
    parser.add_argument("--models", nargs="*", default=MODELS, choices=MODELS)
    parser.add_argument("--workdir", type=Path, default=Path("runs/cities"))
    parser.add_argument("--every", type=int, default=1, choices=(1, 2, 4, 8), help="use every nth origin")
    parser.add_argument("--speed", action="store_true", help="time the cities of the first group")
    arguments = parser.parse_args()
    scores, speeds = {}, {}
    for city in (city for name in arguments.cities for city in GROUPS.get(name, (name,))):
        contest = Contest(
            read_city(arguments.folder, city), arguments.workdir, arguments.weights, arguments.every
        )
        contest.play(list(dict.fromkeys(["recent_average", *arguments.models])))
        scores[city] = contest.scores()
        if arguments.speed and city in GROUPS["first"]:
            speeds[city] = contest.speeds()
        print(f"{city}: {', '.join(scores[city])}", speeds.get(city, ""), flush=True)
    for group in (*GROUPS.values(), scores.keys() - set().union(*GROUPS.values())):
        if own := {city: scores[city] for city in group if city in scores}:
            show(own)
    if arguments.record:
        sample = {"origins": ORIGINS // arguments.every, "places": PLACES}
        record("cities", arguments.weights, sample | {"scores": scores, "seconds": speeds})


if __name__ == "__main__":
    with as_a_command():
        main()
