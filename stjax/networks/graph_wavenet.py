"""Graph WaveNet: gated, dilated convolutions in time, and diffusion over the given graph and a learned one.

Wu, Pan, Long, Jiang and Zhang, "Graph WaveNet for Deep Spatial-Temporal Graph Modeling", IJCAI 2019. The
batch normalisation is not in the paper, but is in the authors' program. The last layer has no graph
convolution, since nothing would read it.
"""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jaxtyping import Array, Float

from stjax.layers.checks import Count, Shapes, check_options
from stjax.layers.dense import Dense
from stjax.layers.diffusion import Graph, diffused, learned_walk, random_walks
from stjax.layers.replicas import AXIS, Dropout, batch_norm

Features = Float[Array, "node _time batch _channel"]


def _on_rows(layer: nn.Module, x: Features) -> Features:
    """For its statistics and its bias's gradient: on a CPU, XLA sums one axis far faster than three."""
    return layer(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)


class GatedTCN(nn.Module):
    """tanh(Θ₁ ⋆ x + b) ⊙ σ(Θ₂ ⋆ x + c), with no padding, so the sequence loses its first steps."""

    size: int
    dilation: int

    @nn.compact
    def __call__(self, x: Features) -> Features:
        length = x.shape[1] - (self.size - 1) * self.dilation
        taps = [x[:, tap * self.dilation :][:, :length] for tap in range(self.size)]
        signal, gate = jnp.split(Dense(2 * x.shape[-1], name="conv")(jnp.concatenate(taps, -1)), 2, axis=-1)
        return jnp.tanh(signal) * nn.sigmoid(gate)


class GraphWaveNet(nn.Module):
    """Forecasts all steps at once, from the skip connections of a stack of space-time layers.

    Args:
        horizon: the number of steps to forecast.
        outputs: the number of channels to forecast.
        blocks: the number of blocks. The dilation starts from 1 in each.
        layers: the number of layers in a block. The dilation doubles from one to the next.
        kernel_size: a filter's length in time.
        channels: the width of the layers.
        skip_channels: the width of the skip connections.
        end_channels: the width of the hidden layer that follows them.
        diffusion_steps: how many links away a graph convolution reaches.
        embedding: the size of the node embeddings that the learned graph is made from.
        dropout: the share of each graph convolution's outputs that training drops.
        axis_name: the axis of your `pmap` or `shard_map`, if a batch is divided among devices.
    """

    horizon: int
    outputs: int = 1
    blocks: Count = 4
    layers: Count = 2
    kernel_size: Count = 2
    channels: int = 32
    skip_channels: int = 256
    end_channels: int = 512
    diffusion_steps: int = 2
    embedding: int = 10
    dropout: float = 0.3
    axis_name: str | None = AXIS

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch time node feature"], adjacency: Graph | np.ndarray, *, train: bool
    ) -> Float[Array, "batch step node output"]:
        """Returns the forecast, [batch, step, node, output].

        Args:
            x: the recent values, [batch, time, node, feature]. Zeros fill them up to the receptive field.
            adjacency: the weight of the edge from each node to each other, [node, node]. A NumPy array
                is faster, since its zeros can be skipped.
            train: whether to apply dropout and update the collection "batch_stats".
        """
        check_options(self)
        shapes = Shapes()
        x = shapes.checked("x", x, "batch time node feature")
        shapes.checked("adjacency", adjacency, "node node")
        shape, normal = (len(adjacency), self.embedding), nn.initializers.normal(1)
        adaptive = learned_walk(self.param("source", normal, shape), self.param("target", normal, shape))
        walks = [*random_walks(adjacency), adaptive]

        dilations = [2**layer for layer in range(self.layers)] * self.blocks
        missing = max(1 + (self.kernel_size - 1) * sum(dilations) - x.shape[1], 0)
        x = jnp.pad(rearrange(x, "b t n f -> n t b f"), ((0, 0), (missing, 0), (0, 0), (0, 0)))
        x, skips = Dense(self.channels, name="input")(x), []
        for index, dilation in enumerate(dilations):
            gated = GatedTCN(self.kernel_size, dilation, name=f"time_{index}")(x)
            skips.append(gated[:, -1])
            if len(skips) < len(dilations):
                terms = diffused(gated, walks, self.diffusion_steps)
                mixed = _on_rows(Dense(self.channels, name=f"graph_{index}"), terms)
                dropout = Dropout(self.dropout, self.axis_name)  # It takes the batch first.
                mixed = dropout(mixed.swapaxes(0, 2), train=train).swapaxes(0, 2)
                norm = batch_norm(train=train, axis_name=self.axis_name, name=f"norm_{index}")
                x = _on_rows(norm, mixed + x[:, -gated.shape[1] :])

        # One product gives the sum of every layer's own skip convolution.
        x = nn.relu(Dense(self.skip_channels, name="skips")(jnp.concatenate(skips, axis=-1)))
        x = nn.relu(Dense(self.end_channels, name="end")(x))
        forecast = Dense(self.horizon * self.outputs, name="output")(x)
        return rearrange(forecast, "n b (step c) -> b step n c", step=self.horizon)
