"""AGCRN: a GRU over a learned graph, in which each node draws its own weights from a shared pool.

Bai, Yao, Li, Wang and Wang, "Adaptive Graph Convolutional Recurrent Network for Traffic Forecasting",
NeurIPS 2020. The paper writes (I + Ã)XΘ. As in the authors' program, each of the two terms has its own Θ.

Signals are [node, channel, batch] here. Each node's weights are then the left side of its products, which a
CPU reads in place, where it would first rearrange a right side.
"""

import flax.linen as nn
from einops import rearrange
from jaxtyping import Array, Float

from stjax.layers.checks import Count, Shapes, check_options
from stjax.layers.convolution import glorot
from stjax.layers.dense import Dense
from stjax.layers.diffusion import Walk, diffused, learned_walk, multiplying
from stjax.layers.graph_gru import Filter, GraphGRU, last_states


class AdaptiveGRU(nn.Module):
    units: int

    @nn.compact
    def __call__(self, inputs: int, embedding: Float[Array, "node width"], walk: Walk) -> GraphGRU:
        """The step for `inputs` channels. The nodes' weights are drawn here, once for all steps."""
        width, units = embedding.shape[1], self.units
        each_glorot = nn.initializers.glorot_uniform(batch_axis=0)

        def drawn(pool: Float[Array, "width ..."]) -> Float[Array, "node ..."]:
            return (embedding @ pool.reshape(width, -1)).reshape(-1, *pool.shape[1:])

        def filtering(name: str, channels: int, filters: int) -> Filter:
            pool = self.param(name, each_glorot, (width, 2 * channels, filters))
            return multiplying(drawn(pool.mT), drawn(pool))

        of_input = filtering("input", inputs, 3 * units)
        bias = drawn(self.param("bias", nn.initializers.zeros, (width, 3 * units)))
        return GraphGRU(
            lambda x: diffused(x, [walk], 1, channel_axis=1),
            lambda terms: of_input(terms) + bias[..., None],
            filtering("gates", units, 2 * units),
            filtering("candidate", units, units),
            channel_axis=1,
        )


class AGCRN(nn.Module):
    """Forecasts all steps at once, from the last state of a stack of adaptive GRUs. It needs no graph.

    Args:
        horizon: the number of steps to forecast.
        outputs: the number of channels to forecast.
        layers: the number of GRUs.
        units: the size of a node's state in each.
        embedding: the size of the node embeddings, which give both the graph and each node's weights.
    """

    horizon: int
    outputs: int = 1
    layers: Count = 2
    units: int = 64
    embedding: int = 10

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch time node feature"], *, train: bool = False
    ) -> Float[Array, "batch step node output"]:
        """Returns the forecast, [batch, step, node, output].

        Args:
            x: the recent values, [batch, time, node, feature].
            train: changes nothing here. It is accepted so that one loop can call any of the networks.
        """
        check_options(self)
        x = rearrange(Shapes().checked("x", x, "batch time node feature"), "b t n f -> t n f b")
        nodes, features = x.shape[1:3]
        embedding = self.param("embedding", glorot, (nodes, self.embedding))
        walk = learned_walk(embedding, embedding)
        layers = [
            AdaptiveGRU(self.units, name=f"gru_{layer}")(self.units if layer else features, embedding, walk)
            for layer in range(self.layers)
        ]
        state = last_states(layers, x)[-1].value
        forecast = Dense(self.horizon * self.outputs, name="output")(state.mT)
        return rearrange(forecast, "n b (step c) -> b step n c", step=self.horizon)
