"""What a reader of a forecast should know: what was left out of its past, and what it leaves empty."""

from collections import defaultdict

import numpy as np

from stjax.data.cleaning import Status, faults, unsupported
from stjax.data.cleaning.status import BROKEN, Statuses
from stjax.data.cleaning.support import Unsupported
from stjax.data.series import Series
from stjax.data.spells import spells_in
from stjax.errors import listed
from stjax.forecasting.forecaster import Forecaster

_RECENT_DAYS = 7  # An older fault was named when it was new.


def withheld(measured: Series, forecaster: Forecaster) -> Unsupported:
    """The cells [step, place, target] that the past can't support, which includes events of a new kind."""
    index, targets = len(measured) + np.array(forecaster.steps), list(forecaster.targets)
    cells, reasons = unsupported(measured, index, targets, is_all=forecaster.model.uses_all_history)
    for event, start, stop, places in spells_in(measured):
        during = (index >= start) & (index < stop)
        if during.any() and not forecaster.statistics.event_effect.knows(event):
            cells[during, places] = True
            reason = (
                f"no earlier event shows what to expect of {event.kind} (give it a factor in the table of "
                "events: 0 for a closure, or 1 for no change)"
            )
            reasons = dict.fromkeys(range(len(measured.places))[places], reason) | reasons
    return Unsupported(cells, reasons)


def caveats(history: Series, status: Statuses, empty: Unsupported, forecaster: Forecaster) -> tuple[str, ...]:
    notes = [*_emptiness(history, empty), *_faults(history, status), _weather(history, forecaster)]
    return tuple(note for note in (*notes, _last_interval(history, status)) if note)


def _emptiness(history: Series, empty: Unsupported) -> list[str]:
    places = defaultdict(list)
    for place, reason in sorted(empty.reasons.items()):
        places[reason].append(history.places.labels[place])
    cases = [f"{listed(names, 3)}: {reason}" for reason, names in places.items()]
    more = f"; and {len(cases) - 4:,} more" * (len(cases) > 4)
    return [f"Left empty what the data can't support. {'; '.join(cases[:4])}{more}."] * bool(cases)


def _faults(history: Series, status: Statuses) -> list[str]:
    since = len(history) - _RECENT_DAYS * history.clock.steps_per_day
    is_broken = status[max(since, 0) :].max(axis=0) >= Status.SENTINEL
    places = np.flatnonzero((is_broken | (status[-1] == Status.CLOSED)).any(axis=1))
    found = [fault._replace(place=places[fault.place]) for fault in faults(status[:, places])]
    found.sort(key=lambda fault: -fault.stop)
    broken = [fault for fault in found if fault.status in BROKEN and fault.stop > since]
    closed = [fault for fault in found if fault.status == Status.CLOSED and fault.stop == len(history)]
    openings = "Left out the readings of broken counters (--raw keeps them)", "Forecast as still closed"
    return [
        f"{opening}: {listed((fault.with_place(history) for fault in some), 3)}."
        for opening, some in zip(openings, (broken, closed), strict=True)
        if some
    ]


def _weather(history: Series, forecaster: Forecaster) -> str | None:
    if history.covariates is None or history.has_observed_weather:
        return None
    reach = forecaster.steps[-1] + 1
    ahead = history.covariates.values[len(history) :][:reach]
    gaps = np.isnan(ahead).any(axis=0) | (len(ahead) < reach)
    if not gaps.any() or not forecaster.config.data.weather_is_forecast:
        return None
    unknown = (
        name.partition("=")[0] for name, gap in zip(history.covariates.names, gaps, strict=True) if gap
    )
    names = listed(dict.fromkeys(unknown))
    return f"No weather forecast covers these times, so the forecast rests on earlier {names} alone."


def _last_interval(history: Series, status: Statuses) -> str | None:
    last = history.clock.iso(len(history) - 1)[0]
    if (status[-1] == Status.MISSING).all():
        return f"Nothing was observed in the last interval, {last}."
    if np.mean(status[-1] == Status.PARTIAL) > 0.5:
        return f"The last interval, {last}, was still in progress, so it is not taken for a low reading."
    return None
