"""DCRNN: an encoder and a decoder of GRUs whose products are diffusion convolutions.

Li, Yu, Shahabi and Liu, "Diffusion Convolutional Recurrent Neural Network: Data-Driven Traffic Forecasting",
ICLR 2018. The filters weigh plain powers of the two random walks, as in the paper. The authors' program has
Chebyshev terms in their place.
"""

from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jax import lax
from jaxtyping import Array, Float

from stjax.layers.checks import Count, Shapes, check_options
from stjax.layers.convolution import glorot
from stjax.layers.dense import product
from stjax.layers.diffusion import Graph, Signal, Walk, diffused, random_walks
from stjax.layers.graph_gru import Filter, GraphGRU, State, last_states, step_layers

Forecast = Float[Array, "batch step node output"]


class DiffusionGRU(nn.Module):
    units: int
    steps: int

    @nn.compact
    def __call__(self, inputs: int, walks: Sequence[Walk]) -> GraphGRU:
        """The step for `inputs` channels."""
        units, powers = self.units, 1 + len(walks) * self.steps

        def filtering(name: str, channels: int, filters: int) -> Filter:
            kernel = self.param(name, glorot, (powers * channels, filters))
            return lambda terms: product(terms, kernel)

        of_input = filtering("input", inputs, 3 * units)
        # The two gates start out leaning towards keeping the state.
        bias = self.param("bias", lambda _: jnp.repeat(jnp.array([1.0, 1.0, 0.0]), units))
        return GraphGRU(
            lambda x: diffused(x, walks, self.steps),
            lambda terms: of_input(terms) + bias,
            filtering("gates", units, 2 * units),
            filtering("candidate", units, units),
        )


class DCRNN(nn.Module):
    """Forecasts one step at a time, and feeds each forecast to the next.

    Args:
        horizon: the number of steps to forecast.
        outputs: the number of channels to forecast.
        layers: the number of GRUs in the encoder, and also in the decoder.
        units: the size of a node's state in each.
        diffusion_steps: how many links away a convolution reaches, along the edges and against them.
    """

    horizon: int
    outputs: int = 1
    layers: Count = 2
    units: int = 64
    diffusion_steps: int = 2

    @nn.compact
    def __call__(
        self,
        x: Float[Array, "batch time node feature"],
        adjacency: Graph | np.ndarray,
        taught: Forecast | None = None,
        *,
        train: bool = False,
    ) -> Forecast:
        """Returns the forecast, [batch, step, node, output].

        Args:
            x: the recent values, [batch, time, node, feature].
            adjacency: the weight of the edge from each node to each other, [node, node]. A NumPy array
                is faster, since its zeros can be skipped.
            taught: for scheduled sampling, true values that the decoder is fed in place of its forecasts,
                [batch, step, node, output]. Where they are NaN, it is fed its own.
            train: changes nothing here. It is accepted so that one loop can call any of the networks.
        """
        check_options(self)
        shapes = Shapes()
        shapes.fix("step", self.horizon, "the option horizon")
        shapes.fix("output", self.outputs, "the option outputs")
        x = shapes.checked("x", x, "batch time node feature")
        shapes.checked("adjacency", adjacency, "node node")
        walks = random_walks(adjacency)
        if taught is not None:
            taught = rearrange(
                shapes.checked("taught", taught, "batch step node output"), "b t n c -> t n b c"
            )
        x = rearrange(x, "b t n f -> t n b f")

        def stack(name: str, inputs: int) -> list[GraphGRU]:
            return [
                DiffusionGRU(self.units, self.diffusion_steps, name=f"{name}_{layer}")(width, walks)
                for layer, width in enumerate([inputs, *[self.units] * (self.layers - 1)])
            ]

        encoder, decoder = stack("encoder", x.shape[-1]), stack("decoder", self.outputs)
        kernel = self.param("output_kernel", glorot, (self.units, self.outputs))
        bias = self.param("output_bias", nn.initializers.zeros, (self.outputs,))

        def decode(carry: tuple[list[State], Signal], truth: Signal | None) -> tuple[tuple, Signal]:
            states = step_layers(decoder, *carry)
            forecast = product(states[-1].value, kernel) + bias
            fed = forecast if truth is None else jnp.where(jnp.isnan(truth), forecast, truth)
            return (states, fed), forecast

        go = jnp.zeros((*x.shape[1:3], self.outputs))
        _, forecast = lax.scan(decode, (last_states(encoder, x), go), taught, self.horizon)
        return rearrange(forecast, "t n b c -> b t n c")
