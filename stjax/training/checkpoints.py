"""Orbax checkpoints of plain arrays, which open on any number of devices."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from flax import serialization

from stjax.errors import StjaxError
from stjax.training.progress import Progress


def _manager(folder: Path, *, read_only: bool) -> ocp.CheckpointManager:
    options = ocp.CheckpointManagerOptions(
        preservation_policy=ocp.checkpoint_managers.LatestN(1),
        enable_async_checkpointing=False,
        cleanup_tmp_directories=not read_only,
        create=not read_only,
    )
    return ocp.CheckpointManager(folder.resolve(), options=options)


def _arrays(tree: Any) -> ocp.args.PyTreeSave:
    # Orbax refuses a tree with no arrays, which a model with no weights would give it.
    return ocp.args.PyTreeSave(
        {"tree": serialization.to_state_dict(jax.device_get(tree)), "any": np.zeros(1)}
    )


def _shapes(tree: Any) -> dict[Any, tuple[int, ...]]:
    return {path: np.shape(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


class Checkpoints:
    """The latest state of a run. A new checkpoint replaces the old one only once it is whole."""

    def __init__(self, folder: Path) -> None:
        self._manager = _manager(folder, read_only=False)

    def save(self, weights: Any, training: Any, progress: Progress) -> None:
        """`weights` are what a forecast uses; `training` is the rest of what a restart needs."""
        latest = self._manager.latest_step()
        record = ocp.args.JsonSave(dataclasses.asdict(progress))
        items = ocp.args.Composite(weights=_arrays(weights), training=_arrays(training), progress=record)
        # A step may be saved twice, before and after its validation, and Orbax never overwrites.
        self._manager.save(progress.step if latest is None else max(progress.step, latest + 1), args=items)

    def restore(
        self, training_like: Any, migrated: Callable[[Any], Any] = lambda stored: stored
    ) -> tuple[Any, Progress] | None:
        if (latest := self._manager.latest_step()) is None:
            return None
        wanted = ocp.args.Composite(training=ocp.args.PyTreeRestore(), progress=ocp.args.JsonRestore())
        items = self._manager.restore(latest, args=wanted)
        stored = migrated(items["training"]["tree"])
        if _shapes(stored) != _shapes(serialization.to_state_dict(training_like)):
            raise StjaxError(
                f"The weights in {self._manager.directory} have other names or shapes than the model's code "
                "now gives them. Put the code back as it was, or choose another folder."
            )
        return serialization.from_state_dict(training_like, stored), Progress(**items["progress"])

    def close(self) -> None:
        self._manager.close()


def checkpoints_in(folder: Path | None) -> contextlib.AbstractContextManager[Checkpoints | None]:
    return contextlib.nullcontext() if folder is None else contextlib.closing(Checkpoints(folder))


def has_checkpoint(folder: Path) -> bool:
    return any(path.name.isdigit() for path in folder.glob("*"))


def save_weights(folder: Path, weights: Any, progress: Progress) -> None:
    """A checkpoint to forecast from, with nothing to resume."""
    with contextlib.closing(Checkpoints(folder)) as checkpoints:
        checkpoints.save(weights, (), progress)


def load_progress(folder: Path) -> Progress:
    if not has_checkpoint(folder):
        return Progress()
    with _manager(folder, read_only=True) as manager:
        wanted = ocp.args.Composite(progress=ocp.args.JsonRestore())
        return Progress(**manager.restore(manager.latest_step(), args=wanted)["progress"])


def load_weights(folder: Path) -> Any:
    with _manager(folder, read_only=True) as manager:
        wanted = ocp.args.Composite(weights=ocp.args.PyTreeRestore())
        return manager.restore(manager.latest_step(), args=wanted)["weights"]["tree"]
