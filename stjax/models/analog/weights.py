"""Pretrained weights as a file of plain arrays: those in the package, or a user's own.

Version 1 holds a smaller network, which is a part of today's. Padded with zeros, it forecasts as it did.
"""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from stjax.errors import StjaxError, listed

FORMAT_VERSION = 2
SHIPPED = Path(__file__).with_name("pretrained")
LATEST = "analog-2"

Params = Mapping[str, Any]


def write_weights(params: Params, path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **traverse_util.flatten_dict(params, sep="."))


def stored_weights(name: str) -> dict[str, Any]:
    """The shipped weights of this name, or those in this file."""
    shipped = {path.stem: path for path in SHIPPED.glob("*.npz")}
    try:
        with np.load(shipped.get(name, name), allow_pickle=False) as file:
            arrays = dict(file)
        version = int(arrays.pop("format_version"))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise StjaxError(
            f"model.weights is {name!r}, but it must be {listed(sorted(shipped))}, a weights.npz that "
            "pretraining wrote, or empty to start from random weights."
        ) from None
    if version > FORMAT_VERSION:
        raise StjaxError(f"{name} has format version {version}, which this stjax can't read. Upgrade stjax.")
    return traverse_util.unflatten_dict(arrays, sep=".")


def is_of_version_1(params: Params) -> bool:
    return "is_on" not in params


def zeros_like(like: Params) -> dict[str, Any]:
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, np.float32), like)


def grown(params: Params, larger: Params) -> dict[str, Any]:
    """`larger`, with `params` laid over its first rows and columns. Their rows ignore the new inputs."""
    small, large = (traverse_util.flatten_dict(dict(tree)) for tree in (params, larger))
    is_part = small.keys() <= large.keys() and all(
        len(small[layer, "bias"]) == len(large[layer, "bias"]) for layer in ("read_series", "read_pair")
    )
    if not is_part:
        raise StjaxError(
            "The weights are of another size than model.width, model.day_width and model.blocks describe. "
            "Leave those as they were in pretraining, or make model.weights empty."
        )
    for key, values in small.items():
        large[key] = np.array(large[key])
        large[key][tuple(map(slice, np.shape(values)[:1]))] = 0
        large[key][tuple(map(slice, np.shape(values)))] = values
    return traverse_util.unflatten_dict(large)
