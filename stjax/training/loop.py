"""The training loop: steps until a limit or early stopping, then, if asked, more on further data."""

import contextlib
import dataclasses
import functools
import logging
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from flax import serialization
from jax import lax
from ml_collections import ConfigDict

from stjax.errors import StjaxError
from stjax.forecasting.forecaster import Variables
from stjax.layers.replicas import AXIS
from stjax.models.base import Model
from stjax.training import devices, hosts
from stjax.training.checkpoints import checkpoints_in
from stjax.training.hosts import Notice, Terminated
from stjax.training.progress import Limits, Progress
from stjax.training.sampling import Sampling
from stjax.training.step import SchedulePosition, State, initial_state, training_step
from stjax.windows.inputs import Timeline

log = logging.getLogger(__name__)

Watcher = Callable[[Progress, Limits], None]
# Scores weights on the validation period. It calls its second argument between batches, which may raise.
Validation = Callable[[Variables, Callable[[], None]], float]


class Examples(Protocol):
    """What the loop asks of a stage."""

    @property
    def sampler(self) -> Sampling: ...

    @property
    def timeline(self) -> Timeline:
        """On every device. It holds the sampler's latest batch."""

    @property
    def is_tested(self) -> bool: ...


class Trained(NamedTuple):
    final: Variables  # These are tested.
    best: Variables  # Before any training on validation data, so these calibrate the intervals.
    progress: Progress
    latest: Variables | None = None  # With `train.final_share`: after learning from all the data.

    @property
    def steps_before_test(self) -> int:
        """Leaves out the steps that `latest` alone has had."""
        began = self.progress.refit_from
        return self.progress.step if self.latest is None or began is None else began


@dataclasses.dataclass
class Trainer:
    """Every host runs one. They stay in step because each decision rests on numbers that they all share."""

    model: Model
    train: ConfigDict
    seed: int
    first: Examples  # Trained on until a limit or early stopping.
    later: Examples | None  # Trained on from the best weights of the first, with no validation.
    validate: Validation
    folder: Path | None  # For checkpoints. With none, nothing is written.
    watch: Watcher | None
    start: Variables | None = None  # Weights to train on from. They are the ones to beat.

    def run(self) -> Trained:
        """Carries on from the checkpoint in `folder`, if there is one."""
        started = time.monotonic()
        per_epoch = self.first.sampler.steps_per_epoch
        self._limits = Limits(self.train, per_epoch, self.later.sampler.steps_per_epoch if self.later else 0)
        step = training_step(self.model, self.train, self.seed, per_epoch)
        self._step = devices.data_parallel(_sharing_notice(step))
        self._notice, self._must_stop = Notice(), False
        with checkpoints_in(self.folder) as self._checkpoints, contextlib.ExitStack() as self._stack:
            timeline = devices.first_copy(self.first.timeline)
            state = jax.device_get(initial_state(self.model, timeline, self.train, self.seed, self.start))
            migrated = functools.partial(_migrated, self.model, state)
            restored = self._checkpoints.restore((state, state), migrated) if self._checkpoints else None
            (state, self._best), self._progress = restored or ((state, state), Progress())
            self._require_same_start()
            self._state: State = devices.replicate(state)
            self._zero, self._saved_at = started - self._progress.seconds, self._progress.seconds
            self._in_flight: list[jax.Array] = []
            self._losses: list[float] = []
            self._first_step = self._progress.step
            if not self._progress.finished:
                self._first_stage()
                self._later_stage()
                self._progress.finished = True
                self._save()
                self._stop_if_any_host_must()
            return Trained(self._weights(), self._best.variables, self._progress, self._latest())

    def _require_same_start(self) -> None:
        if np.ptp(steps := hosts.from_each(self._progress.step)):
            raise StjaxError(
                f"The hosts would resume from steps {steps.min():.0f} to {steps.max():.0f}. They must all "
                f"see the same {self.folder}, on a shared file system."
            )

    def _first_stage(self) -> None:
        progress = self._progress
        while progress.refit_from is None and not (progress.validations and self._validated_at_end()):
            if not self._owes_validation():  # A run that was stopped may resume with one.
                self._advance(self.first, progress.step)
            if self._owes_validation():
                self._validate()
            self._save_if_due()
        if progress.refit_from is None:
            progress.ended_by = self._limits.first_stage_ended_by(progress)

    def _owes_validation(self) -> bool:
        progress, limits = self._progress, self._limits
        if (self.model.is_pretrained or self.start is not None) and not progress.validations:
            return True  # The weights as they came are the ones to beat.
        latest = progress.validations[-1][0] if progress.validations else 0
        is_due = limits.validation_is_due(progress) or limits.first_stage_is_over(progress)
        return is_due and latest < progress.step

    def _validated_at_end(self) -> bool:
        progress = self._progress
        return progress.validations[-1][0] == progress.step and self._limits.first_stage_is_over(progress)

    def _later_stage(self) -> None:
        progress, stage = self._progress, self.later
        # Pretrained weights that this data couldn't improve are not risked where nothing can check them.
        if not stage or (self.model.is_pretrained and not progress.best_step and not stage.is_tested):
            return
        if not stage.is_tested:
            log.info("Learning from all the data.")
        if progress.refit_from is None:
            progress.refit_from, self._state = progress.step, devices.replicate(self._best)
            progress.rate_share = self.train.refit_rate
        while not self._limits.later_stage_is_over(progress):
            self._advance(stage, progress.step - progress.refit_from)
            self._save_if_due()

    def _advance(self, stage: Examples, step: int) -> None:
        """Starts the stage's step, then waits for the one before it, so that the device is never idle."""
        progress, batch = self._progress, stage.sampler.batch(step)
        fraction, seconds = self._limits.fraction(progress), time.monotonic() - self._zero
        reals = np.array([fraction, seconds, progress.rate_share, self._notice.received], np.float32)
        scalars = np.append(np.int32(progress.step), reals.view(np.int32))
        self._state, results = self._step(self._state, stage.timeline, scalars, batch)
        self._in_flight.append(results)
        if self._checkpoints and progress.step == self._first_step:
            # Until now there was nothing to save, so SIGTERM could end even a long compilation at once.
            self._stack.enter_context(self._notice.awaited())
        progress.step += 1
        self._collect(keep=1)
        if progress.step <= 3:  # The clock arrives a step late, so this is when compilation shows in it.
            progress.compile_seconds = progress.seconds
        if len(self._losses) >= max(progress.step // 50, 5):
            self._record_loss()
        if self.watch:
            self.watch(progress, self._limits)
        if self._must_stop:
            self._stop()

    def _collect(self, keep: int = 0) -> None:
        """The time and the notice come from the step, so that all hosts take the same decisions."""
        while len(self._in_flight) > keep:
            loss, self._progress.seconds, noticed = self._in_flight.pop(0).tolist()
            self._must_stop |= bool(noticed)
            self._require_finite("loss", loss)
            self._losses.append(loss)

    def _record_loss(self) -> None:
        if self._losses:
            self._progress.losses.append((self._progress.step, float(np.mean(self._losses))))
            self._losses.clear()

    def _validate(self) -> None:
        self._collect()
        self._record_loss()
        progress, started = self._progress, time.monotonic()
        own = self.validate(devices.first_copy(self._state.variables), self._stop_if_any_host_must)
        # The first host's figures hold for all. Any difference between hosts could make one stop alone.
        score, progress.validation_seconds = hosts.from_each(own, time.monotonic() - started)[0].tolist()
        self._require_finite("validation error", score)
        if not progress.step:  # That time went mostly on compiling, which the first steps account for.
            progress.validation_seconds = 0.0
        progress.validated_at = progress.seconds
        progress.validations.append((progress.step, score))
        progress.stale_validations += progress.step >= self.train.min_epochs * self._limits.steps_per_epoch
        if progress.best_score is None or score < progress.best_score:
            progress.best_score, progress.best_step, progress.stale_validations = score, progress.step, 0
            self._best = self._copied_state()
        progress.rate_share = self._limits.rate_share_after_validation(progress)

    def _copied_state(self) -> State:
        # A copy: the next step overwrites the device's buffers.
        return jax.tree.map(np.array, devices.first_copy(self._state))

    def _weights(self) -> Variables:
        is_refitted = self._progress.refit_from is not None and self.later and self.later.is_tested
        return self._copied_state().variables if is_refitted else self._best.variables

    def _latest(self) -> Variables | None:
        if not self.later or self.later.is_tested:
            return None
        return self._best.variables if self._progress.refit_from is None else self._copied_state().variables

    def _save_if_due(self) -> None:
        if self._progress.seconds - self._saved_at >= self.train.checkpoint_seconds:
            self._save()

    def _save(self) -> None:
        self._collect()
        progress, state = self._progress, self._copied_state()
        self._require_finite("weights", sum(float(np.sum(leaf)) for leaf in jax.tree.leaves(state)))
        self._saved_at = progress.seconds
        if progress.finished:
            progress.seconds = time.monotonic() - self._zero
        if self._checkpoints:
            self._checkpoints.save(self._weights(), (state, self._best), progress)

    def _stop_if_any_host_must(self) -> None:
        """For when no step is running that could carry the notice to the other hosts."""
        if hosts.from_each(self._notice.received).any():
            self._stop()

    def _stop(self) -> NoReturn:
        if not self._progress.finished:
            self._save()
        log.info(
            "Stopped by SIGTERM at step %s, with a checkpoint in %s. Repeat the command to resume.",
            *(f"{self._progress.step:,}", self.folder),
        )
        raise Terminated

    def _require_finite(self, what: str, value: float) -> None:
        if not math.isfinite(value):
            kept = (
                f"The last good checkpoint is kept in {self.folder}"
                if self._saved_at and self.folder
                else "Nothing was saved"
            )
            raise StjaxError(
                f"Training diverged by step {self._progress.step}: the {what} became {value}. {kept}. "
                f"Start a new run with a train.learning_rate below {self.train.learning_rate:g}, or with "
                "train.clip_norm=1."
            )


def _migrated(model: Model, fresh: State, stored: dict[str, Any]) -> dict[str, Any]:
    """Where stored weights need a migration, the optimiser starts afresh."""
    for name, state in stored.items():
        params = state["variables"]["params"]
        if (new := model.migrated(params, lambda: fresh.variables["params"])) is not params:
            stored[name] = serialization.to_state_dict(fresh._replace(variables={"params": new}))
    return stored


def _sharing_notice(step: Callable[..., Any]) -> Callable[..., Any]:
    """Adds to a step's results whether any host has had SIGTERM.

    The numbers go in as one array and come out as one, because each transfer holds up a fast device.
    """

    def shared(state: State, timeline: Timeline, scalars: jax.Array, batch: Any) -> tuple[State, jax.Array]:
        *reals, noticed = scalars[1:].view(np.float32)
        state, *results = step(state, timeline, SchedulePosition(scalars[0], *reals), batch)
        return state, jnp.stack([*results, lax.pmax(noticed, AXIS)])

    return shared
