"""Parsers of the field's benchmark formats. Each takes a path or an open binary file."""

import contextlib
import io
import math
import os
import pickle
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from jaxtyping import Float, Float32

from stjax.data.clock import DAY, Clock, Indices
from stjax.data.limits import MAX_VALUES
from stjax.data.places import Edges, Grid, Places
from stjax.data.series import Covariates, Flows, Series
from stjax.errors import listed, parsing

File = str | os.PathLike[str] | IO[bytes]


def _name(file: File) -> str:
    return str(file if isinstance(file, str | os.PathLike) else getattr(file, "name", "the file"))


def reading(file: File, form: str) -> contextlib.AbstractContextManager[None]:
    return parsing(_name(file), form)


def _check_size(shape: Sequence[int]) -> None:
    if (count := math.prod(int(size) for size in shape)) > MAX_VALUES:
        raise ValueError(f"it would take {count:,} values, and the limit is {MAX_VALUES:,}")


def _floats(dataset: h5py.Dataset) -> Float32[np.ndarray, "..."]:
    _check_size(dataset.shape)
    return dataset.astype(np.float32)[...]


def _spread(rows: np.ndarray, index: Indices) -> Float32[np.ndarray, "time ..."]:
    """Puts each row at its index, with NaN between."""
    _check_size(shape := (int(index.max()) + 1, *rows.shape[1:]))
    values = np.full(shape, np.nan, np.float32)
    values[index] = rows
    return values


def _bytes(file: File) -> bytes:
    return Path(file).read_bytes() if isinstance(file, str | os.PathLike) else file.read()


def in_memory(file: IO[bytes]) -> IO[bytes]:
    """A copy for parsers that jump about, which inside a zip would unpack it again at each jump."""
    with reading(file, "a whole file"):
        copy = io.BytesIO(file.read())
    copy.name = _name(file)
    return copy


def _days(labels: Sequence[str]) -> np.ndarray:
    return np.array([f"{label[:4]}-{label[4:6]}-{label[6:8]}" for label in labels], "datetime64[D]")


def _slots(dates: h5py.Dataset) -> tuple[np.ndarray, Indices]:
    """Days and slots from 0, of labels YYYYMMDDSS whose slots count from 1."""
    labels = [label.decode() for label in dates[...]]
    slots = np.array([int(label[8:]) - 1 for label in labels])
    if slots.min() < 0:
        raise ValueError("its slots of the day must count from 01")
    return _days(labels), slots


def read_hdf(file: File) -> Series | None:
    """Either of the two HDF5 layouts: DeepST's grids, or a pandas frame of sensors. None for any other."""
    with reading(file, "HDF5"), h5py.File(file, "r") as store:
        is_deepst, is_pandas = "date" in store, bool(_frames(store))
    return read_deepst([file]) if is_deepst else read_pandas_hdf(file) if is_pandas else None


def _frames(store: h5py.File) -> list[h5py.Group]:
    return [group for group in store.values() if isinstance(group, h5py.Group) and "axis1" in group]


def read_deepst(files: Sequence[File], *, whole_days: bool = False) -> Series:
    """DeepST's HDF5 files (BikeNYC, TaxiBJ) on one clock. Absent slots are NaN and negative counts 0.

    With `whole_days`, a day that lacks any slot is NaN throughout, as in the papers.
    """
    parts: list[tuple[np.ndarray, ...]] = []
    for file in files:
        with reading(file, "a DeepST file of `date` and `data`"), h5py.File(file, "r") as store:
            days, slots = _slots(store["date"])
            frames = _floats(store["data"])
            if frames.ndim != 4 or len(frames) != len(days):
                raise ValueError(f"`data` has shape {frames.shape}, not [{len(days)}, channel, row, column]")
            if parts and frames.shape[1:] != parts[0][2].shape[1:]:
                raise ValueError(f"its frames have shape {frames.shape[1:]}, unlike the first file's")
            parts.append((days, slots, frames))
    with reading(files[0], "a DeepST file"):
        days, slots, frames = (np.concatenate(column) for column in zip(*parts, strict=True))
        parts.clear()
        per_day = int(slots.max()) + 1
        if DAY % per_day:
            raise ValueError(f"{per_day} slots don't divide a day evenly")
        index = (days - days.min()).astype(np.int64) * per_day + slots
        _, channels, rows, columns = frames.shape
        np.maximum(frames, 0, out=frames)
        values = _spread(frames.reshape(len(frames), channels, -1).transpose(0, 2, 1), index)
    if whole_days:
        incomplete = np.bincount(np.unique(index) // per_day) < per_day
        values[incomplete[np.arange(len(values)) // per_day]] = np.nan
    new_and_end = "newend" in Path(_name(files[0])).name.lower()
    names = ("start", "end") if new_and_end else ("inflow", "outflow")
    first = int(index.min())
    clock, places = Clock(days.min(), DAY // per_day).shifted(first), Places.of_grid(Grid(rows, columns))
    labels = names if channels == 2 else channel_names(channels)
    return Series(values[first:], clock, places, labels, name=Path(_name(files[0])).stem)


def read_deepst_weather(file: File, clock: Clock) -> Covariates:
    """BJ_Meteorology.h5, on the clock of the flows."""
    with reading(file, "DeepST's weather file"), h5py.File(file, "r") as store:
        days, slots = _slots(store["date"])
        kinds = _floats(store["Weather"])
        rows = np.column_stack([_floats(store["Temperature"]), _floats(store["WindSpeed"]), kinds])
        index = clock.index_of(days) + slots
        if not (index >= 0).any():
            raise ValueError("it ends before the flows begin")
        values = _spread(rows[index >= 0], index[index >= 0])
    return Covariates(("temperature", "wind_speed", *(f"weather={k}" for k in range(kinds.shape[1]))), values)


def read_dates(file: File) -> tuple[str, ...]:
    """ISO dates of a file with one YYYYMMDD a line."""
    with reading(file, "a list of dates, one YYYYMMDD a line"):
        return tuple(str(day) for day in _days(_bytes(file).decode("utf-8-sig").split()))


def read_pandas_hdf(file: File) -> Series:
    """A frame of times by sensors that pandas saved in its fixed format (METR-LA, PEMS-BAY).

    It is read with h5py, because pandas would unpickle parts of it. Zeros stay zeros.
    """
    with reading(file, "a pandas frame in HDF5"), h5py.File(file, "r") as store:
        if len(frames := _frames(store)) != 1:
            raise ValueError(f"it must hold one frame saved with format='fixed', and holds {listed(store)}")
        frame = frames[0]
        ids = _labels(frame["axis0"])
        blocks = sorted(name.removesuffix("_values") for name in frame if name.endswith("_values"))
        rows = np.concatenate([_floats(frame[f"{block}_values"]) for block in blocks], axis=1)
        if len(blocks) > 1:  # Columns of different types are stored apart.
            stored = [label for block in blocks for label in _labels(frame[f"{block}_items"])]
            rows = rows[:, positions(ids, stored)]
        kind = np.bytes_(frame["axis1"].attrs.get("kind", b"datetime64")).decode()
        if not kind.startswith("datetime64"):
            raise ValueError("its rows are not indexed by time")
        unit = found[1] if (found := re.search(r"\[(\w+)", kind)) else "ns"
        times = frame["axis1"][...].astype(f"datetime64[{unit}]").astype("datetime64[s]")
        gaps, counts = np.unique(np.diff(np.unique(times)).astype(np.int64), return_counts=True)
        clock = Clock(times.min(), int(gaps[counts.argmax()]), _zone(frame["axis1"]))
        values = _spread(rows[..., None], clock.index_of(times))
    return Series(values, clock, Places(ids), name=Path(_name(file)).stem)


def _zone(times: h5py.Dataset) -> str | None:
    zone = np.bytes_(times.attrs.get("tz", b"N.")).decode("latin-1")
    if zone == "N.":  # None, pickled.
        return None
    return zone if re.fullmatch(r"[\w/+-]+", zone) else "UTC"


def _labels(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(label.decode() if isinstance(label, bytes) else str(label) for label in dataset[...])


def channel_names(count: int) -> tuple[str, ...]:
    return ("value",) if count == 1 else tuple(f"value{number + 1}" for number in range(count))


def npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(stream)


@contextlib.contextmanager
def _npz_array(file: File, key: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], bool, np.dtype]]:
    """The unread numbers of one array in a .npz file, its shape, whether in Fortran order, and its type."""
    with zipfile.ZipFile(file) as archive:
        if f"{key}.npy" not in (names := archive.namelist()):
            raise ValueError(f"it has no array `{key}`, only {listed(Path(name).stem for name in names)}")
        with archive.open(f"{key}.npy") as stream:
            shape, is_fortran, dtype = npy_header(stream)
            if dtype.kind not in "fiub":
                raise ValueError(f"`{key}` holds {dtype}, not numbers")
            _check_size(shape)
            yield stream, shape, is_fortran, dtype


def _read_npz(file: File, key: str, axes: Sequence[str]) -> Float32[np.ndarray, "..."]:
    with _npz_array(file, key) as (stream, shape, *_):
        if len(shape) != len(axes):
            raise ValueError(f"`{key}` has shape {shape}, not [{', '.join(axes)}]")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False).astype(np.float32, copy=False)


def read_pems(file: File) -> Float32[np.ndarray, "time place channel"]:
    """A PEMS .npz file, or the MATLAB form with flow alone as `T[slot, day, sensor]`. Neither has times."""
    if not _name(file).lower().endswith(".mat"):
        with reading(file, "a PEMS .npz file"):
            return _read_npz(file, "data", ("time", "sensor", "channel"))
    from scipy.io import loadmat

    with reading(file, "a MATLAB file of `T[slot, day, sensor]`"):
        flow = loadmat(file, variable_names=["T"])["T"]
        return flow.transpose(1, 0, 2).reshape(-1, flow.shape[2], 1).astype(np.float32)


def read_stdn_volume(file: File) -> Float32[np.ndarray, "time row column 2"]:
    """Starts and ends of STDN's `volume_*.npz`."""
    with reading(file, "STDN's volume file"):
        return _read_npz(file, "volume", ("time", "row", "column", "channel"))


def read_stdn_flows(file: File, volume_shape: Sequence[int], offset: int = 0) -> Flows:
    """STDN's dense `flow[duration, departure, origin, destination]`, read a slot at a time and kept sparse.

    `offset` is the index of the file's first slot in the series.
    """
    steps, rows, columns = volume_shape[:3]
    cells, entries = rows * columns, []
    with reading(file, "STDN's flow file"), _npz_array(file, "flow") as (stream, shape, is_fortran, dtype):
        if shape != (expected := (2, steps, rows, columns, rows, columns)):
            raise ValueError(f"`flow` has shape {shape}, and the volumes call for {expected}")
        if is_fortran:
            raise ValueError("`flow` is in Fortran order; save np.ascontiguousarray(flow) instead")
        for duration, departure in np.ndindex(2, steps):
            counts = np.frombuffer(stream.read(cells**2 * dtype.itemsize), dtype, cells**2)
            pairs = np.flatnonzero(counts > 0)
            entry = (offset + departure + duration, duration, *np.divmod(pairs, cells), counts[pairs])
            entries.append(np.stack(np.broadcast_arrays(*entry)).astype(np.int32))
    return Flows(*np.concatenate(entries, axis=1))


def read_rows(file: File, width: int) -> list[list[str]]:
    """The last `width` fields of each line of a plain list: edges, distances, locations or ids."""
    with reading(file, f"a list with {width} fields a line"):
        lines = [line for line in _bytes(file).decode("utf-8-sig").splitlines() if line.strip()]
        rows = [[field.strip() for field in line.split(",")][-width:] for line in lines]
        if not rows or any(len(row) < width for row in rows):
            raise ValueError("it has short lines, or none")
    return rows if re.fullmatch(r"[-+.\deE]+", rows[0][-1]) else rows[1:]


def positions(wanted: Sequence[str], ids: Sequence[str]) -> Indices:
    """Where each wanted id stands among `ids`."""
    position = {name: number for number, name in enumerate(ids)}
    if absent := sorted(set(wanted) - set(position)):
        raise ValueError(f"its sensors don't match the data's {len(ids):,}: {listed(absent)}")
    return np.array([position[name] for name in wanted], np.int64)


def read_edge_list(file: File, ids: Sequence[str], *, near_only: bool = False) -> Edges:
    """Lines of from, to, distance. `near_only` keeps DCRNN's pairs: exp(-(d / std(d))²) of 0.1 or more."""
    rows = read_rows(file, 3)
    with reading(file, "a list of from, to, distance"):
        source, target, distances = zip(*rows, strict=True)
        distance = np.array(distances, np.float64)
        keep = np.exp(-((distance / distance.std()) ** 2)) >= 0.1 if near_only else slice(None)
        return Edges.between(positions(source, ids)[keep], positions(target, ids)[keep])


def read_sensor_coordinates(file: File, ids: Sequence[str]) -> Float[np.ndarray, "place 2"]:
    """Lines that end in id, latitude, longitude, in the order of `ids`."""
    rows = read_rows(file, 3)
    with reading(file, "a list of id, latitude, longitude"):
        return np.array([row[1:] for row in rows], np.float64)[positions(ids, [row[0] for row in rows])]


def _number_type(name: str, *_: object) -> np.dtype:
    if (dtype := np.dtype(name)).kind not in "fiu":
        raise pickle.UnpicklingError(f"it holds an array of {dtype}, not of numbers")
    return np.dtype(dtype, copy=True)


class _ArraysOnly(pickle.Unpickler):
    """Builds lists, text and arrays of numbers, and can call nothing else."""

    def find_class(self, module: str, name: str) -> Any:
        allowed = {
            ("numpy.core.multiarray", "_reconstruct"): lambda *_: np.empty(0),
            ("numpy._core.multiarray", "_reconstruct"): lambda *_: np.empty(0),
            ("numpy", "ndarray"): None,  # Only ever passed to _reconstruct.
            ("numpy", "dtype"): _number_type,
            ("_codecs", "encode"): lambda text, _: text.encode("latin-1"),
        }
        if (module, name) not in allowed:
            raise pickle.UnpicklingError(f"it asks to run {module}.{name}, which a sensor graph never needs")
        return allowed[module, name]


def read_adjacency_pickle(file: File, ids: Sequence[str]) -> Edges:
    """DCRNN's `adj_mx.pkl`, without running any code that it names."""
    with reading(file, "DCRNN's sensor graph"):
        names, _, weights = _ArraysOnly(io.BytesIO(_bytes(file)), encoding="latin-1").load()
        order = positions(ids, [str(name) for name in names])
        return Edges.between(*np.nonzero(weights[np.ix_(order, order)]))
