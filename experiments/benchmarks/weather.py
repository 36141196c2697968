"""python experiments/benchmarks/weather.py FOLDER --weather FOLDER [FOLDER ...] [--record]

What the true weather is worth to the pretrained model's forecast of the next day's cyclists: its MAE with the
weather, as a share of that without. Both have the holidays. At each midnight the model, and all that is
fitted for it, sees only the last year or the last three weeks.
"""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from real_cities import Contender, as_a_command, midnight, parser_for, read_city, record, rounded

import stjax
from stjax.data.cleaning import sound


class City(NamedTuple):
    holidays: str
    weather: str
    first_origin: str
    history_days: tuple[int, ...]


CITIES = {
    "bikenyc": City("US-NY", "central_park_weather.csv", "2014-04-22", (21,)),
    "halifax": City("CA-NS", "halifax.weather.parquet", "2021-04-21", (365, 21)),
    "taipei_bikes": City("TW", "taipei_bikes.weather.parquet", "2023-06-01", (365, 21)),
}


def forecasts(series: stjax.Series, origins: np.ndarray, history_days: int, weights: str) -> np.ndarray:
    per_day = series.clock.steps_per_day
    pasts = [series.cut(origin - history_days * per_day, origin) for origin in origins]
    analog, found = Contender.pretrained(pasts[0], per_day, weights), []
    for past in pasts:
        analog.start_afresh(past)
        found.append(analog.after(past).values)
    return np.stack(found)


def scores_of(series: stjax.Series, origins: np.ndarray, history_days: int, weights: str) -> dict[str, float]:
    truth = sound(series).values[origins[:, None] + np.arange(series.clock.steps_per_day)]
    told, untold = (
        np.abs(forecasts(own, origins, history_days, weights) - truth)
        for own in (series, dataclasses.replace(series, covariates=None))
    )
    known = ~np.isnan(told + untold)
    return rounded(mae=told[known].mean() / untold[known].mean(), mae_without=untold[known].mean())


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--weather", type=Path, nargs="+", required=True, help="folders with the weather")
    parser.add_argument("--cities", nargs="+", default=CITIES, choices=CITIES)
    parser.add_argument("--origins", type=int, default=60)
    arguments, scores = parser.parse_args(), []
    for name in arguments.cities:
        city = CITIES[name]
        if not (files := [file for folder in arguments.weather for file in folder.glob(city.weather)]):
            raise SystemExit(f"Error: no folder of --weather has {city.weather}. Add the one that does.")
        series = read_city(arguments.folder, name, holidays=city.holidays, weather=files[0])
        per_day = series.clock.steps_per_day
        midnights = np.arange(midnight(series, city.first_origin), len(series) - per_day + 1, per_day)
        origins = midnights[np.unique(np.linspace(0, len(midnights) - 1, arguments.origins).astype(int))]
        for days in city.history_days:
            found = scores_of(series, origins, days, arguments.weights)
            scores.append({"city": name, "history_days": days, "origins": len(origins), **found})
            print(f"{name}, from {days} days: {found}", flush=True)
    if arguments.record:
        record("weather", arguments.weights, {"scores": scores})


if __name__ == "__main__":
    with as_a_command():
        main()
