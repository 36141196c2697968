"""python experiments/benchmarks/year_ahead.py FOLDER [--record]

Each place's daily totals for the 52 weeks after an origin, from the pretrained model with the country's
holidays. Its MAE is a share of that of the same weekday last year, at the places that have a year of history,
on the days for which both years have a sound reading. A forecast that is left empty is scored as last year's,
with no interval.
"""

import numpy as np
from real_cities import as_a_command, by_day, forecast_once, midnight, parser_for, read_city, record, rounded

import stjax
from stjax.data.cleaning import sound
from stjax.io.datasets import load_dataset

YEAR = 364
# The calendar, and an origin for each season. Halifax's table allows only one.
CITIES = {
    "auckland": ("NZ-AUK", {"winter": "2024-07-01", "summer": "2025-01-01"}),
    "chicago_l": ("US-IL", {"winter": "2015-01-10", "summer": "2015-07-01"}),
    "china_metros": ("CN", {"winter": "2018-01-01", "summer": "2018-07-01"}),
    "halifax": ("CA-NS", {"spring": "2021-04-21"}),
    "istanbul": ("TR", {"winter": "2019-01-01", "summer": "2018-07-01"}),
}


def scores_from(series: stjax.Series, origin: int, weights: str) -> dict[str, float]:
    forecast, readings = forecast_once(series.cut(0, origin), YEAR, weights), sound(series).values
    truth, last_year = readings[origin : origin + YEAR], readings[origin - YEAR : origin]
    has_a_year = ~np.isnan(readings[: origin - YEAR + 1]).all(axis=0)
    known = ~np.isnan(truth + last_year) & has_a_year
    ours = np.where(np.isnan(forecast.values), last_year, forecast.values)
    return rounded(
        mae=np.abs(ours - truth)[known].mean() / np.abs(last_year - truth)[known].mean(),
        coverage=((forecast.lower <= truth) & (truth <= forecast.upper))[known].mean(),
        total=ours[known].sum() / truth[known].sum(),
        places=known.any(axis=0).sum(),
    )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--cities", nargs="+", default=CITIES, choices=CITIES)
    arguments, scores = parser.parse_args(), []
    for city in arguments.cities:
        holidays, origins = CITIES[city]
        if city == "auckland":  # The dataset has seven years, where the table has two.
            series = by_day(sound(stjax.read(load_dataset(city), holidays=holidays)), np.sum)
        else:
            series = read_city(arguments.folder, city, holidays=holidays)
        for season, date in origins.items():
            found = scores_from(series, midnight(series, date), arguments.weights)
            scores.append({"city": city, "season": season, "origin": date, **found})
            print(f"{city}, from {date}: {found}", flush=True)
    if arguments.record:
        record("year_ahead", arguments.weights, {"scores": scores})


if __name__ == "__main__":
    with as_a_command():
        main()
