"""Recurrent layers, scanned over time with their gates fused into one product."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from stjax.layers.checks import Shapes
from stjax.layers.convolution import Conv, convolving, glorot
from stjax.layers.dense import product
from stjax.layers.replicas import AXIS, Dropout

KEPT_GATES = 2**26  # Beyond this many values, the backward pass computes the gates again.


class LSTM(nn.Module):
    """Dropout masks of the input and of the state hold for a whole sequence."""

    units: int
    dropout: float = 0.0
    forget_bias: float = 1.0
    kernel_init: nn.initializers.Initializer = glorot
    axis_name: str | None = AXIS

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch time *rows feature"], *, train: bool
    ) -> Float[Array, "batch time *rows unit"]:
        zeros = jnp.zeros((len(x), *x.shape[2:-1], self.units))
        keep_input = Dropout(self.dropout, self.axis_name)(jnp.ones_like(x[:, 0]), train=train)
        keep_state = Dropout(self.dropout, self.axis_name)(jnp.ones_like(zeros), train=train)
        inward = self.param("input", self.kernel_init, (x.shape[-1], 4 * self.units))
        recurrent = self.param("recurrent", self.kernel_init, (self.units, 4 * self.units))
        bias = self.param("bias", nn.initializers.zeros, (4 * self.units,))
        bias += self.forget_bias * jnp.repeat(jnp.eye(4, dtype=bias.dtype)[1], self.units)

        kernel = jnp.concatenate([inward, recurrent])

        # The inputs' product stays in the loop: before it, it would only fill memory.
        def gates(x: Array, state: Array) -> Array:
            return product(jnp.concatenate([x * keep_input, state * keep_state], axis=-1), kernel) + bias

        return lstm_states(gates, x.swapaxes(0, 1), zeros).swapaxes(0, 1)


def lstm_states(
    gates: Callable[[Array, Array], Float[Array, "*rows gate"]],
    inputs: Float[Array, "time ..."],
    zeros: Float[Array, "*rows unit"],
) -> Float[Array, "time *rows unit"]:
    """An LSTM, whatever product `gates(input, state)` is."""

    def step(carry: tuple[Array, Array], x: Array) -> tuple[tuple[Array, Array], Array]:
        state, cell = lstm_update(gates(x, carry[0]), carry[1])
        return (state, cell), state

    too_large = 4 * len(inputs) * zeros.size > KEPT_GATES
    return lax.scan(jax.checkpoint(step, prevent_cse=False) if too_large else step, (zeros, zeros), inputs)[1]


@functools.partial(jax.checkpoint, prevent_cse=False)  # Keeps two arrays a step, where JAX would keep twelve.
def lstm_update(gates: Array, cell: Array) -> tuple[Array, Array]:
    """The next state and cell."""
    enter, forget, candidate, leave = jnp.split(gates, 4, axis=-1)
    cell = nn.sigmoid(forget) * cell + nn.sigmoid(enter) * jnp.tanh(candidate)
    return nn.sigmoid(leave) * jnp.tanh(cell), cell


class ConvLSTM(nn.Module):
    """An LSTM whose products are convolutions."""

    filters: int
    size: int = 3

    @nn.compact
    def __call__(
        self, x: Float[Array, "time batch row column channel"]
    ) -> Float[Array, "time batch row column filter"]:
        kernel = self.param("recurrent", glorot, (self.size, self.size, self.filters, 4 * self.filters))
        drives = Conv(4 * self.filters, self.size, name="input")(x)
        zeros = jnp.zeros((*x.shape[1:-1], self.filters))
        recurrent = convolving(kernel, zeros)
        return lstm_states(lambda drive, state: drive + recurrent(state), drives, zeros)


class ConvGRU(nn.Module):
    """A GRU whose products are convolutions, so that its state is a raster.

    Args:
        filters: the number of channels of the state.
        size: the height and width of a filter.
    """

    filters: int
    size: int = 3

    @nn.compact
    def __call__(
        self,
        x: Float[Array, "time batch row column channel"],
        state: Float[Array, "batch row column filter"] | None = None,
    ) -> Float[Array, "time batch row column filter"]:
        """Returns the state after each step, [time, batch, row, column, filters].

        Args:
            x: the sequence, with time first: [time, batch, row, column, channel].
            state: the state to start from, [batch, row, column, filters]. By default it is zero.
        """
        shapes, shape = Shapes(), (self.size, self.size, self.filters)
        shapes.fix("filter", self.filters, "the option filters")
        x = shapes.checked("x", x, "time batch row column channel")
        if state is None:
            state = jnp.zeros((*x.shape[1:-1], self.filters))
        state = shapes.checked("state", state, "batch row column filter")
        to_gates = convolving(self.param("gates", glorot, (*shape, 2 * self.filters)), state)
        to_candidate = convolving(self.param("candidate", glorot, (*shape, self.filters)), state)

        def step(state: Array, drive: Array) -> tuple[Array, Array]:
            gate_drive, candidate_drive = jnp.split(drive, [2 * self.filters], axis=-1)
            update, reset = jnp.split(nn.sigmoid(gate_drive + to_gates(state)), 2, axis=-1)
            candidate = jnp.tanh(candidate_drive + to_candidate(reset * state))
            state = (1 - update) * state + update * candidate
            return state, state

        return lax.scan(step, state, Conv(3 * self.filters, self.size, name="input")(x))[1]
