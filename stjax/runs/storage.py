"""What the files of a run folder hold: the one place that writes and reads the format.

    run.json      the config, versions, commit and hardware, the data's fingerprint, and the test's start
    checkpoints/  the weights, with what a restart needs
    fitted.npz    the statistics, the calibration, and the graph or grid
    history.nc    the end of the data
    kept.nc       a longer end of it, for updates to train on, unless history.nc has as much
    latest/       checkpoints/ and fitted.npz once more, after learning from the test period or newer data
    metrics.json  the scores; it is written last, and marks the run as finished

Forecasts come from latest/ if run.json has "fitted_until". The outer weights never saw the test period.

Version 2 adds kept.nc, latest/, config keys that take their defaults in a run of version 1, and joined
models. Each of their members has its config under "members" in run.json, its arrays under "members.NAME" in
fitted.npz, and its weights in checkpoints/NAME.

Version 3 has the same files. Its forecasts judge the readings of history.nc, which earlier ones did not.
The analog weights of version 2 are padded as they are read.
"""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from flax import serialization, traverse_util
from ml_collections import ConfigDict

from stjax.config import differences, restore_config
from stjax.data.joining import join, with_first_places
from stjax.data.layout import Layout
from stjax.data.places import Edges
from stjax.data.series import Series
from stjax.errors import StjaxError
from stjax.forecasting.building import build_model, forecaster_for
from stjax.forecasting.ensemble import Ensemble
from stjax.forecasting.forecaster import Forecaster, Variables
from stjax.forecasting.intervals import Calibration
from stjax.io.formats.netcdf import read_series, write_series
from stjax.runs import provenance, source
from stjax.runs.folder import FORMAT_VERSION, RunFolder, write_arrays, write_json
from stjax.runs.migrations import migrated_weights, with_weekend
from stjax.training import devices
from stjax.training.checkpoints import has_checkpoint, load_weights, save_weights
from stjax.training.progress import Progress
from stjax.windows.statistics import Statistics

KEPT_DAYS, KEPT_VALUES = 400, 20_000_000  # The most that a run keeps for updates, beyond what it must read.


class Contents(NamedTuple):
    """All that a forecast needs."""

    forecaster: Forecaster
    weights: Variables
    calibration: Calibration
    history: Series


def history_of(series: Series, forecaster: Forecaster) -> Series:
    return _end_of(series, forecaster.history_kept)


def kept_length(series: Series, forecaster: Forecaster) -> int:
    wanted = min(KEPT_DAYS * series.clock.steps_per_day, KEPT_VALUES // series.values[0].size)
    return max(wanted, forecaster.history_kept)


def _end_of(series: Series, length: int) -> Series:
    return join(series, series, length=min(length, len(series)))


def write_record(folder: RunFolder, forecaster: Forecaster, series: Series, test_start: int) -> None:
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "config": forecaster.config.to_dict(),
        "fingerprint": series.fingerprint(),
        "test_start": str(series.clock.times(test_start)),
        "versions": provenance.versions(),
    }
    earlier = folder.record() if folder.is_run else record
    record["begun_in_version"] = earlier.get("begun_in_version", earlier["format_version"])
    # A run that is resumed may have had several commits, machines and versions of its model.
    made_by, model = earlier.get("made_by", []), forecaster.config.model.name
    maker = provenance.maker() | {"source": source.fingerprint(model)}
    record["made_by"] = made_by if made_by[-1:] == [maker] else [*made_by, maker]
    if forecaster.config.train.final_share:
        record["fitted_until"] = str(series.clock.times(len(series)))
    _check_same_members(folder, forecaster)
    if members := {name: member.config.to_dict() for name, member in forecaster.members.items() if name}:
        record["members"] = members
    write_json(folder.record_file, record)


def _check_same_members(folder: RunFolder, forecaster: Forecaster) -> None:
    for name, stored in (folder.record().get("members", {}) if folder.is_run else {}).items():
        if changes := differences(restore_config(stored), forecaster.members[name].config):
            raise StjaxError(
                f"{folder.path} holds a different run: for {name}, {'; '.join(changes)}. "
                "Choose another folder."
            )


def read_test_start(folder: RunFolder) -> np.datetime64:
    return np.datetime64(folder.record()["test_start"])


def read_fitted_until(folder: RunFolder) -> np.datetime64:
    """The first time that nothing in the run's forecasts was fitted on."""
    record = folder.record()
    return np.datetime64(record.get("fitted_until", record["test_start"]))


def write_contents(
    folder: RunFolder, tested: Contents, contents: Contents, series: Series, progress: Progress
) -> None:
    _write_fitted(folder, tested, progress)
    if "fitted_until" in folder.record():
        _write_fitted(folder.latest, contents, progress)
    _write_data(folder, contents, series)


def write_update(folder: RunFolder, contents: Contents, series: Series, fitted_until: np.datetime64) -> None:
    """Into a copy of a run's folder that lacks latest/. An earlier version becomes today's."""
    _write_fitted(folder.latest, contents, Progress())
    _write_data(folder, contents, series)
    changes = {"format_version": FORMAT_VERSION, "fitted_until": str(fitted_until)}
    write_json(folder.record_file, folder.record() | changes)


def _write_data(folder: RunFolder, contents: Contents, series: Series) -> None:
    write_series(contents.history, folder.history_file)
    if min(length := kept_length(series, contents.forecaster), len(series)) > len(contents.history):
        write_series(_end_of(series, length), folder.kept_file)


def _write_fitted(folder: RunFolder, contents: Contents, progress: Progress) -> None:
    """The weights are written only if training has not left them in the folder already."""
    forecaster, weights, calibration, _ = contents
    parts = {"calibration": serialization.to_state_dict(calibration)}
    for name, own in forecaster.weights_by_member(weights).items():
        arrays = _arrays_of(forecaster.members[name])
        parts |= {f"members.{name}": arrays} if name else arrays
        if not has_checkpoint(folder.checkpoints / name):
            save_weights(folder.checkpoints / name, own, progress)
    write_arrays(folder.fitted_file, traverse_util.flatten_dict(parts, sep="."))


def read_contents(folder: RunFolder, *, as_tested: bool = False) -> Contents:
    """`as_tested` gives the weights that never saw the test period, and the places that they know."""
    record = folder.record()
    if not folder.is_finished:
        raise StjaxError(
            f"The run in {folder.path} has not finished training. Repeat its command to resume it."
        )
    devices.start()  # Here, so that a backend's failure is not taken for damage to the folder.
    fitted = folder.latest if "fitted_until" in record and not as_tested else folder
    with folder.reading():
        config = restore_config(record["config"])
        history = with_weekend(read_series(folder.history_file), record)
        with np.load(fitted.fitted_file, allow_pickle=False) as arrays:
            parts = traverse_util.unflatten_dict(dict(arrays), sep=".")
        if "members" in record:
            members = [
                _forecaster(restore_config(stored), history, parts["members"][name])
                for name, stored in record["members"].items()
            ]
            forecaster: Forecaster = Ensemble.of(config, members)
        else:
            history = with_first_places(history, len(parts["statistics"]["moments"]["mean"]))
            forecaster = _forecaster(config, history, parts)
        weights = {
            name: migrated_weights(load_weights(fitted.checkpoints / name), member, history)
            for name, member in forecaster.members.items()
        }
        return Contents(
            forecaster, forecaster.joined_weights(weights), Calibration(**parts["calibration"]), history
        )


def read_kept(folder: RunFolder, history: Series) -> Series:
    with folder.reading():
        return read_series(folder.kept_file) if folder.kept_file.exists() else history


def _arrays_of(forecaster: Forecaster) -> dict[str, Any]:
    geometry = {"edges": forecaster.model.task.edges, "layout": forecaster.model.task.layout}
    parts = {name: dataclasses.asdict(part) for name, part in geometry.items() if part is not None}
    return parts | {"statistics": serialization.to_state_dict(forecaster.statistics)}


def _forecaster(config: ConfigDict, history: Series, parts: Mapping[str, Any]) -> Forecaster:
    edges = Edges(**parts["edges"]) if "edges" in parts else None
    layout = Layout(**parts["layout"]) if "layout" in parts else None
    return forecaster_for(
        config, build_model(config, history, edges, layout), _statistics(parts["statistics"])
    )


def write_metrics(folder: RunFolder, metrics: Mapping[str, Any]) -> None:
    write_json(folder.metrics_file, {"format_version": FORMAT_VERSION, **metrics})


def read_metrics(folder: RunFolder) -> dict[str, Any]:
    with folder.reading():
        return json.loads(folder.metrics_file.read_text(encoding="utf-8"))


def _statistics(parts: Mapping[str, Any]) -> Statistics:
    kinds = get_type_hints(Statistics)
    return Statistics(
        **{name: kinds[name](**part) if isinstance(part, dict) else part for name, part in parts.items()}
    )
