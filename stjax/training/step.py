"""The training step: gather, forward, the loss, backward, average over devices, update."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Float
from ml_collections import ConfigDict

from stjax.errors import StjaxError
from stjax.layers.precision import computing_in
from stjax.layers.replicas import AXIS
from stjax.models.base import Model, Prediction
from stjax.training import devices
from stjax.training.optimisers import optimiser
from stjax.windows.batch import Batch, Samples, Teacher
from stjax.windows.inputs import Timeline

_COSTS = {"squared": jnp.square, "absolute": jnp.abs, "masked_mae": jnp.abs}
LOSSES = ("own", *_COSTS)


class State(NamedTuple):
    variables: Any  # Flax's collections: "params", and "batch_stats" if the model has any.
    optimiser: optax.OptState


class SchedulePosition(NamedTuple):
    """What the host tells a step."""

    step: Any
    fraction: Any  # Of the whole schedule.
    seconds: Any
    rate_share: Any = 1.0


def learning_rate(train: ConfigDict, steps_per_epoch: int) -> Callable[[SchedulePosition], Any]:
    if train.schedule == "cosine":
        cosine = optax.warmup_cosine_decay_schedule(train.learning_rate / 50, train.learning_rate, 50, 1000)
        return lambda tick: cosine(1000 * tick.fraction)
    if train.schedule == "plateau":  # The host watches for one, and lowers `rate_share`.
        return lambda tick: train.learning_rate
    if train.schedule == "milestones":
        factors = {epoch * steps_per_epoch: train.decay for epoch in train.milestones}
        return lambda tick: optax.piecewise_constant_schedule(train.learning_rate, factors)(tick.step)
    by_epoch = optax.exponential_decay(train.learning_rate, steps_per_epoch, train.decay, staircase=True)
    return lambda tick: by_epoch(tick.step)


def example_samples(model: Model, count: int = 1) -> Samples:
    zeros = jnp.zeros(count, jnp.int32)
    return Samples(zeros, None if model.needs().patches is None else zeros)


def new_variables(model: Model, timeline: Timeline, key: Array) -> Any:
    return model.init(key, model.needs().gather(timeline, example_samples(model)), train=False)


def shapes_of_params(model: Model, timeline: Timeline) -> Any:
    return jax.eval_shape(functools.partial(new_variables, model), timeline, jax.random.key(0))["params"]


def pretrained_variables(model: Model, timeline: Timeline) -> Any:
    return {"params": model.pretrained(shapes_of_params(model, timeline))}


def new_state(model: Model, train: ConfigDict, timeline: Timeline, key: Array) -> State:
    variables = new_variables(model, timeline, key)
    return State(variables, optimiser(train, train.learning_rate).init(variables["params"]))


def initial_state(model: Model, timeline: Timeline, train: ConfigDict, seed: int, start: Any = None) -> State:
    if start is not None or model.is_pretrained:
        variables = pretrained_variables(model, timeline) if start is None else start
        return State(variables, jax.jit(optimiser(train, train.learning_rate).init)(variables["params"]))
    # This runs once, so it is compiled the quick way, with a generator that is a single XLA operation.
    # Its numbers may differ from one kind of device to another, so it runs on the CPU.
    start = functools.partial(new_state, model, train)
    compiled = jax.jit(start, compiler_options={"xla_backend_optimization_level": 0})
    with jax.default_device(devices.host_cpu()):
        state = jax.device_get(compiled(jax.device_get(timeline), jax.random.key(seed, impl="unsafe_rbg")))
    if constants := model.constants(timeline, seed):
        return state._replace(variables=state.variables | {"constants": constants})
    return state


def training_step(model: Model, train: ConfigDict, seed: int, steps_per_epoch: int) -> Callable[..., Any]:
    """The step of one device. It returns the new state, the loss, and the hosts' latest clock."""
    needs, rate = model.needs(), learning_rate(train, steps_per_epoch)

    def step(
        state: State,
        timeline: Timeline,
        tick: SchedulePosition,
        weighted: tuple[Samples, Float[Array, " batch"]],
    ) -> tuple[State, Array, Array]:
        samples, weights = weighted
        batch, outcome = needs.gather(timeline, samples, train=True), needs.truth(timeline, samples)
        counted = counted_by(train.loss, outcome) & (weights > 0)[:, None, None, None]
        target = jnp.where(counted, batch.scaler.of_channels(model.task.targets).scale(outcome), 0)
        if isinstance(batch, Batch):
            batch = batch._replace(teacher=Teacher(target, counted, tick.step))
        # Devices see different numbers of values, so each divides by the mean count and not by its own.
        count = jnp.maximum(lax.pmean(counted.sum(dtype=jnp.float32), AXIS), 1e-9)
        dropout = jax.random.fold_in(jax.random.key(seed), tick.step)

        def mean_error(params: Any) -> tuple[Array, Any]:
            variables = state.variables | {"params": params}
            output, updated = model.apply(
                variables, batch, train=True, rngs={"dropout": dropout}, mutable=["batch_stats"]
            )
            errors = errors_of(train.loss, model, output, target, batch, timeline)
            if errors.shape != target.shape:
                raise ValueError(f"The model's errors have shape {errors.shape}, not {target.shape}.")
            return jnp.where(counted, errors, 0).sum() / count, updated

        params = state.variables["params"]
        with computing_in(train.precision):
            (error, updated), gradient = jax.value_and_grad(mean_error, has_aux=True)(params)
        error, gradient = lax.pmean((error, gradient), AXIS)
        # A loss such as RMSE is a function of the whole batch's mean, so its slope is applied afterwards.
        loss, slope = jax.value_and_grad(model.loss)(error) if train.loss == "own" else (error, 1.0)
        transform = optimiser(train, rate(tick) * tick.rate_share)
        updates, moments = transform.update(optax.tree.scale(slope, gradient), state.optimiser, params)
        params = optax.apply_updates(params, updates)
        variables = state.variables | dict(updated) | {"params": params}
        return State(variables, moments), loss, lax.pmax(tick.seconds, AXIS)

    return step


def counted_by(loss: str, outcome: Prediction) -> Bool[Array, "batch step place target"]:
    """Which values, in the data's units, the loss is the mean over."""
    observed = ~jnp.isnan(outcome)
    return observed & (outcome != 0) if loss == "masked_mae" else observed


def errors_of(
    loss: str, model: Model, output: Any, target: Prediction, batch: Batch, timeline: Timeline
) -> Prediction:
    """The cost of each value. In the data's units, a busy place weighs as much as it does in the scores."""
    if loss == "own":
        return model.errors(output, target, batch)
    if not isinstance(output, jax.Array):
        raise StjaxError(
            f"This model needs its own loss, for more than its forecast. Set train.loss=own, not {loss}."
        )
    targets = model.task.targets
    # One divisor for the whole city keeps the gradients near the size that the scaled values give.
    typical = jnp.sqrt(jnp.mean(timeline.scaler.of_channels(targets).unit ** 2))
    if loss == "masked_mae":  # Published weight decays and clipping norms assume that it is undivided.
        typical = jnp.ones(())
    return _COSTS[loss]((output - target) * batch.scaler.of_channels(targets).unit / typical)
