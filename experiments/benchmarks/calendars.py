"""What a calendar is worth to the pretrained model, as its MAE in Auckland in 2025.

Each weekday holiday is forecast from its midnight, and New Year's Eve from 18:00, with all the counts before.

    python experiments/benchmarks/calendars.py
"""

import dataclasses
import logging

import numpy as np

import stjax
from stjax.data.calendar import official_calendar
from stjax.data.clock import HOUR, to_instants
from stjax.data.series import Event
from stjax.io.datasets import load_dataset


def errors(city: stjax.Series, origin: int, horizon: int) -> np.ndarray:
    forecast = stjax.forecast(city.cut(0, origin), horizon=horizon)["forecast"].to_numpy()
    return np.abs(forecast.reshape(horizon, -1) - city.values[origin : origin + horizon, :, 0])


def main() -> None:
    logging.getLogger("stjax").setLevel(logging.ERROR)
    city = load_dataset("auckland")
    days = [day for day in official_calendar("NZ-AUK", range(2025, 2026)) if day.weekday() < 5]
    midnights = city.clock.index_of(to_instants(np.array(days, "datetime64[D]"), city.clock.timezone))
    for code in (None, "NZ", "NZ-AUK"):
        found = [errors(dataclasses.replace(city, holidays=code), at, 24) for at in midnights]
        print(f"--holidays {code or 'none'}: MAE {np.nanmean(found):.1f} on {len(days)} days")

    eves = np.array([f"{year}-12-31T20" for year in range(2019, 2026)], "datetime64[s]")
    eves = to_instants(eves, city.clock.timezone)
    listed = tuple(Event(start, start + 6 * HOUR) for start in eves.astype(int).tolist())
    evening = int(city.clock.index_of(eves[-1])) - 2
    for name, events in {"unlisted": (), "listed": listed}.items():
        night = errors(dataclasses.replace(city, events=events), evening, 8)[2:]
        print(f"New Year's Eve, {name}: MAE {np.nanmean(night):.0f} from 20:00 to 02:00")


if __name__ == "__main__":
    main()
