"""Convolution and attention over a graph's nodes."""

from collections.abc import Mapping

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from einops import rearrange
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from stjax.layers.checks import Shapes
from stjax.layers.convolution import TemporalConv, glorot
from stjax.layers.dense import Dense, product
from stjax.layers.precision import matmul
from stjax.layers.recurrent import lstm_states

Features = Float[Array, "batch node time _channel"]


def chebyshev_terms(
    laplacian: Float[Array, "... node node"], x: Float[Array, "batch node *rest"], order: int
) -> list[Array]:
    """T₀(L)x, T₁(L)x, … The recurrence runs on the features, unless the matrices are much smaller."""
    rows = x.reshape(*x.shape[:2], -1)
    if 8 * rows.shape[1] < rows.shape[2]:
        polynomials = _recurrence(laplacian, jnp.eye(rows.shape[1]), order)
        return [x, *(matmul(matrix, rows).reshape(x.shape) for matrix in polynomials[1:])]
    return [term.reshape(x.shape) for term in _recurrence(laplacian, rows, order)]


def _recurrence(laplacian: Array, first: Array, order: int) -> list[Array]:
    terms = [first]
    for degree in range(1, order):
        propagated = matmul(laplacian, terms[-1])
        terms.append(propagated if degree == 1 else 2 * propagated - terms[-2])
    return terms


class ChebyshevConv(nn.Module):
    """Σ Φₘ ⋆ (Tₘ(L)x): Chebyshev terms over the graph, then one convolution along time.

    Args:
        filters: the number of filters.
        order: the number of Chebyshev terms. With m terms, a node sees those up to m − 1 links away.
        width: a filter's length in time.
        kernel_init: the Flax initialiser of the filters.
    """

    filters: int
    order: int = 3
    width: int = 3
    kernel_init: nn.initializers.Initializer = glorot

    @nn.compact
    def __call__(self, x: Features, laplacian: Float[Array, "... node node"]) -> Features:
        """Returns features [batch, node, time, filters].

        Args:
            x: features, [batch, node, time, channel].
            laplacian: a scaled Laplacian, [node, node], or one for each sample, [batch, node, node].
        """
        shapes, batched = Shapes(), getattr(laplacian, "ndim", 2) > 2
        x = shapes.checked("x", x, "batch node time channel")
        laplacian = shapes.checked("laplacian", laplacian, "batch node node" if batched else "node node")
        terms = jnp.concatenate(chebyshev_terms(laplacian, x, self.order), axis=-1)
        return TemporalConv(self.filters, self.width, self.kernel_init, name="conv")(terms)


class GraphLSTM(nn.Module):
    """An LSTM whose products are Chebyshev convolutions."""

    units: int
    order: int = 3

    @nn.compact
    def __call__(self, x: Features, laplacian: Float[Array, "node node"]) -> Features:
        kernel = self.param("recurrent", glorot, (self.order * self.units, 4 * self.units))
        drives = ChebyshevConv(4 * self.units, self.order, width=1, name="input")(x, laplacian)

        def gates(drive: Array, state: Array) -> Array:
            return drive + product(jnp.concatenate(chebyshev_terms(laplacian, state, self.order), -1), kernel)

        zeros = jnp.zeros((*x.shape[:2], self.units))
        return jnp.moveaxis(lstm_states(gates, jnp.moveaxis(drives, 2, 0), zeros), 0, 2)


class PeriodicHead(nn.Module):
    """Each period forecasts every step, from its own time or consecutive times, and the forecasts add up."""

    lengths: Mapping[str, int]
    horizon: int
    outputs: int
    kernel_init: nn.initializers.Initializer = glorot

    @nn.compact
    def __call__(self, x: Features) -> Float[Array, "batch step node output"]:
        # As one product with a block matrix, since slicing x by period makes its gradient slow.
        blocks, bias = [], jnp.zeros(())
        for name, length in self.lengths.items():
            shape = (length // self.horizon * x.shape[-1], self.outputs)
            blocks.append(
                jnp.kron(jnp.eye(self.horizon), self.param(f"{name}_kernel", self.kernel_init, shape))
            )
            bias += self.param(f"{name}_bias", nn.initializers.zeros, (self.outputs,))
        forecast = product(x.reshape(*x.shape[:2], -1), jnp.concatenate(blocks))
        return rearrange(forecast, "b n (step c) -> b step n c", step=self.horizon) + bias


class DenseHead(nn.Module):
    """Every step is forecast from all times of a node's features and of its inputs."""

    horizon: int
    outputs: int

    @nn.compact
    def __call__(self, x: Features, inputs: Features) -> Float[Array, "batch step node output"]:
        def linear(name: str, values: Array) -> Array:
            layer = Dense(self.horizon * self.outputs, kernel_init=nn.initializers.zeros, name=name)
            return layer(rearrange(values, "b n t c -> b n (t c)"))

        # Adam moves every weight about as far, so the many features would drown the few inputs.
        forecast = linear("features", x) / x.shape[-1] + linear("inputs", inputs)
        return rearrange(forecast, "b n (step c) -> b step n c", step=self.horizon)


class GraphAttention(nn.Module):
    """One head of attention between nodes, scored on their whole sequences. `prior` adds to the scores."""

    filters: int
    width: int = 3
    kernel_init: nn.initializers.Initializer = glorot

    @nn.compact
    def __call__(self, x: Features, prior: Float[Array, "node node"]) -> Features:
        x = TemporalConv(self.filters, self.width, self.kernel_init, name="conv")(x)
        nodes = x.reshape(*x.shape[:2], -1)
        score = nn.Dense(1, use_bias=False, kernel_init=glorot, name="score")(nodes)
        weights = nn.softmax(nn.leaky_relu(score + score.swapaxes(1, 2), 0.3) + prior)
        return (weights @ nodes).reshape(x.shape)


def scaled_laplacian(adjacency: ArrayLike) -> Float[np.ndarray, "node node"]:
    """A graph's Laplacian, scaled for Chebyshev polynomials: 2L/λ − I.

    L is the diagonal matrix of out-degrees less the adjacency matrix, and λ is the largest real part of its
    eigenvalues. A graph without links gives −I. This runs in NumPy, so call it once, outside `jit`.

    Args:
        adjacency: a dense matrix [node, node]. Entry (i, j) is the weight of the link from i to j, or 0 where
            there is none. It need not be symmetric.

    Returns:
        A float32 matrix [node, node].

    Raises:
        ValueError: if the matrix is not square, or a weight is negative or not finite.
    """
    links = np.asarray(adjacency)
    if links.ndim != 2 or links.shape[0] != links.shape[1] or not links.size:
        raise ValueError(f"adjacency has shape {links.shape}, but it must be a dense array [node, node].")
    links = links.astype(np.float64)
    if not (np.isfinite(links) & (links >= 0)).all():
        raise ValueError("adjacency has a negative, infinite or NaN weight. Give 0 where there is no link.")
    laplacian = np.diag(links.sum(axis=1)) - links
    largest = np.linalg.eigvals(laplacian).real.max() if laplacian.any() else 1.0
    return (2 * laplacian / largest - np.eye(len(links))).astype(np.float32)
