"""What a run folder of an earlier format version needs in order to open, and to resume, as it was.

What it merely lacks has a default where it is declared: config keys, and fields of `Statistics`,
`Calibration` and `Progress`.
"""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from stjax.config import differences, flatten, restore_config
from stjax.data.calendar import SATURDAY_AND_SUNDAY, official_calendar
from stjax.data.series import Series
from stjax.forecasting.forecaster import Forecaster, Variables
from stjax.models.analog.weights import LATEST
from stjax.runs.folder import RunFolder
from stjax.training.problem import cut_since
from stjax.training.step import shapes_of_params

log = logging.getLogger(__name__)

# Shipped configs were corrected to match their papers.
# For each key: its value in a shipped config or sweep of format version 1, and its value there today.
CORRECTED: Mapping[str, list[tuple[Any, Any]]] = {
    "data.hours": [((), (6, 23))],
    "model.fusion": [("parametric", "sum")],
    "model.history_features": [(True, False)],
    "model.least_row_sum": [(0.5, 0.0)],
    "model.pass_through": [(True, False)],
    "model.start_at_mean": [(True, False)],
    "model.time_stride": [(1, 3)],
    "train.clip_norm": [(1.0, None)],
    "train.epochs": [(10, 1000), (20, 100), (30, 100), (60, 1500)],
    "train.learning_rate": [(1e-3, 2e-5), (3e-3, 1e-3), (3e-3, 2e-4)],
    "train.loss": [("own", "squared")],
    "train.min_epochs": [(0, 40)],
    "train.patience": [(None, 5), (None, 10), (None, 50)],
    "train.refit_epochs": [(0, 5), (0, 10), (0, 20)],
    "train.refit_statistics": [(False, True)],
    "train.schedule": [("cosine", "exponential")],
    # The baselines of a sweep's short form, which were left at their full size.
    "model.blocks": [(2, 1)],
    "model.channels": [(64, 16)],
    "model.filters": [(32, 16), (64, 16)],
    "model.layers": [(2, 1), (3, 1)],
    "model.residual_units": [(4, 1)],
    "model.units": [(64, 16)],
}

# The same for the analog model's defaults in format version 2. Its weights were analog-1.
GROWN: Mapping[str, list[tuple[Any, Any]]] = {
    "model.weights": [("analog-1", LATEST)],
    "model.blocks": [(2, 3)],
    "model.years": [(2, 3)],
    "train.learning_rate": [(5e-5, 2e-4)],
    "train.patience": [(None, 2)],
}
_CHANGED_SINCE = {1: CORRECTED, 2: GROWN}


def is_corrected(old: ConfigDict, new: ConfigDict, version: int = 1) -> bool:
    """Whether the two differ in nothing but those corrections."""
    before, after = flatten(old), flatten(new)
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    changes = _CHANGED_SINCE[version]
    return all(was == now or (was, now) in changes.get(key, ()) for key, (was, now) in pairs.items())


def _begun_in(folder: RunFolder) -> int:
    """The format version, or 0 where there is no run."""
    record = folder.record() if folder.is_run else {}
    return record.get("begun_in_version", record.get("format_version", 0))


def as_begun(folder: RunFolder, config: ConfigDict, *, say: bool = True) -> ConfigDict:
    """The folder's stored config, if it is of an earlier version and `config` is its correction."""
    if (version := _begun_in(folder)) not in _CHANGED_SINCE:
        return config
    stored = restore_config(folder.record()["config"])
    if not is_corrected(stored, config, version):
        return config
    if say and (changed := differences(stored, config)):
        log.warning(
            "%s was begun before this config was corrected, and keeps its own settings (%s). "
            "For today's settings, choose another folder.",
            *(folder.path, "; ".join(changed)),
        )
    return stored


def settings_as_begun(folder: RunFolder, model: str | None) -> dict[str, Any]:
    """The defaults of `fit` when it began the run in this folder, so that the same command resumes it."""
    stored = folder.record()["config"] if folder.is_run else None
    if stored is not None and stored["model"]["name"] == "analog" and _begun_in(folder) == 2:
        return {key: flatten(restore_config(stored))[key] for key in GROWN}
    if stored is None or stored["train"].get("final_share"):
        return {}
    was_default = model is None and stored["model"]["name"] == "seasonal_mixer"
    return {"train.final_share": 0} | ({"model.name": "seasonal_mixer"} if was_default else {})


def series_as_begun(folder: RunFolder, series: Series) -> Series:
    """With the calendar of the run in this folder, if that was begun before zones brought holidays."""
    if _begun_in(folder) not in (1, 2) or not isinstance(series.holidays, str):
        return series
    record, without = folder.record(), dataclasses.replace(series, holidays=None)
    if cut_since(without, record["config"]["data"].get("since")).fingerprint() == record["fingerprint"]:
        log.warning(
            "%s keeps its calendar, which has no holidays. For them, use another folder.", folder.path
        )
        return without
    weekend = series.weekend or tuple(sorted(official_calendar(series.holidays).weekend))
    return dataclasses.replace(series, weekend=weekend)


def with_weekend(history: Series, record: Mapping[str, Any]) -> Series:
    """Version 1 stored none, and knew no other. Version 2 stored one; a later run follows its calendar."""
    is_first = record["format_version"] == 1
    return dataclasses.replace(history, weekend=SATURDAY_AND_SUNDAY) if is_first else history


def migrated_weights(weights: Variables, forecaster: Forecaster, history: Series) -> Variables:
    def like() -> Any:
        return shapes_of_params(forecaster.model, forecaster.timeline(history))

    return {
        name: forecaster.model.migrated(tree, like) if name == "params" else tree
        for name, tree in weights.items()
    }


def judges_history(folder: RunFolder) -> bool:
    """Before version 3 a run forecast from its readings as they stood, and it keeps that forecast."""
    return folder.record()["format_version"] >= 3
