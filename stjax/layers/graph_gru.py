"""The GRU that DCRNN and AGCRN build from graph convolutions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from stjax.layers.diffusion import KEEPING, Signal, Terms, kept

Filter = Callable[[Terms], Signal]


class State(NamedTuple):
    """A state is diffused only once, both for its own next gates and for the layer above."""

    value: Signal
    terms: Terms


class GraphGRU(NamedTuple):
    """Each convolution is a diffusion and then a filter. One filter of the input serves all three gates."""

    diffuse: Callable[[Signal], Terms]
    of_input: Filter
    to_gates: Filter
    to_candidate: Filter
    channel_axis: int = -1

    def __call__(self, x: Terms, state: State) -> State:
        axis = self.channel_axis
        gate_drive, candidate_drive = jnp.split(self.of_input(x), [2 * state.value.shape[axis]], axis)
        reset, update = jnp.split(nn.sigmoid(kept(gate_drive + self.to_gates(state.terms))), 2, axis)
        candidate = jnp.tanh(kept(candidate_drive + self.to_candidate(self.diffuse(reset * state.value))))
        value = update * state.value + (1 - update) * candidate
        return State(value, self.diffuse(value))

    def first(self, x: Terms) -> State:
        """The step from a state of zeros, whose convolutions are zero too."""
        _, update, candidate = jnp.split(self.of_input(x), 3, self.channel_axis)
        value = (1 - nn.sigmoid(update)) * jnp.tanh(candidate)
        return State(value, self.diffuse(value))


def step_layers(layers: Sequence[GraphGRU], states: Sequence[State] | None, x: Signal) -> list[State]:
    """The next state of each layer, which is also the input of the one above. None stands for zeros."""

    def step(states: Sequence[State] | None, x: Signal) -> list[State]:
        terms, stepped = layers[0].diffuse(x), []
        for index, layer in enumerate(layers):
            stepped.append(layer.first(terms) if states is None else layer(terms, states[index]))
            terms = stepped[-1].terms
        return stepped

    # A scan clears, fills and reads a buffer for each value that the backward pass needs, so few are kept.
    return jax.checkpoint(step, prevent_cse=False, policy=KEEPING)(states, x)


def last_states(layers: Sequence[GraphGRU], sequence: Float[Array, "time node ..."]) -> list[State]:
    first = step_layers(layers, None, sequence[0])
    return lax.scan(lambda states, x: (step_layers(layers, states, x), None), first, sequence[1:])[0]
