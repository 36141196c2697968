"""Diffusion over a directed graph.

Nodes are the first axis here, so that one matrix product moves a whole batch along the graph.
"""

import functools
from collections.abc import Callable, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from stjax.layers.precision import matmul

Graph = Float[Array, "node node"]
Signal = Float[Array, "node ..."]
Terms = Signal  # A signal and its diffusions, as `diffused` gives them.
Walk = Callable[[Signal], Signal]  # One step over a graph: the product with its transition matrix.

MOST_LINKS = 16  # Of one node, in a graph that is treated as sparse.

# Marks a value that costs more to compute again than to keep for the backward pass.
kept = functools.partial(checkpoint_name, name="kept")
KEEPING = jax.checkpoint_policies.save_only_these_names("kept")


def random_walks(adjacency: Graph | np.ndarray) -> list[Walk]:
    """A step along the edges, and one against them. A node with no way on gets zeros."""
    degrees = [(edges, edges.sum(axis=1, keepdims=True)) for edges in (adjacency, adjacency.T)]
    return [_walk(edges / (degree + (degree == 0))) for edges, degree in degrees]


def learned_walk(source: Float[Array, "node width"], target: Float[Array, "node width"]) -> Walk:
    return _walk(nn.softmax(nn.relu(source @ target.T)))


def diffused(x: Signal, walks: Sequence[Walk], steps: int, channel_axis: int = -1) -> Terms:
    """x, and then Px, P²x, … for each walk P, side by side as channels."""
    terms = [x]
    for walk in walks:
        for step in range(steps):
            terms.append(walk(terms[-1] if step else x))
    return jnp.concatenate(terms, channel_axis)


def _walk(matrix: Graph | np.ndarray) -> Walk:
    """A road joins few others, so a graph that is known while tracing is seldom multiplied in full."""
    if isinstance(matrix, np.ndarray):
        most_links = max(np.count_nonzero(matrix, axis).max() for axis in (0, 1))
        if most_links <= min(MOST_LINKS, len(matrix) // 4):
            walk = jax.custom_vjp(functools.partial(_gathered, matrix))
            # JAX's own gradient would be a scatter.
            walk.defvjp(lambda x: (walk(x), None), lambda _, slope: (_gathered(matrix.T, slope),))
            return walk
    dense = jnp.asarray(matrix, jnp.float32)
    multiplied = multiplying(dense, dense.T)
    return lambda x: kept(multiplied(x.reshape(len(x), -1))).reshape(x.shape)


def _gathered(matrix: np.ndarray, x: Signal) -> Signal:
    """matrix @ x, from the rows of each node's neighbours alone."""
    neighbours = np.argsort(matrix == 0, kind="stable")[:, : max(np.count_nonzero(matrix, 1).max(), 1)]
    weights = np.take_along_axis(matrix, neighbours, axis=1).astype(np.float32)
    # x is not flattened, or XLA would write each term to memory before it adds them.
    each_link = zip(weights.T.reshape(-1, len(x), *[1] * (x.ndim - 1)), neighbours.T, strict=True)
    # Without the barriers, XLA would compute x again for each link that reads it.
    x = lax.optimization_barrier(x)
    return lax.optimization_barrier(functools.reduce(jnp.add, (w * x[nodes] for w, nodes in each_link)))


def multiplying(matrix: Array, transposed: Array) -> Callable[[Array], Array]:
    """x ↦ matrix @ x. Its gradient reads `transposed`, since a CPU is slow to transpose in place."""
    return functools.partial(_multiplied, matrix, lax.optimization_barrier(transposed))


_multiplied = jax.custom_vjp(lambda matrix, _, x: matmul(matrix, x))
_multiplied.defvjp(
    lambda matrix, transposed, x: (matmul(matrix, x), (transposed, x)),
    lambda saved, slope: (matmul(slope, saved[1].mT), None, matmul(saved[0], slope)),
)
