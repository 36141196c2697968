"""Winograd's convolution along an axis that is too long for its transforms to be matrices.

They are plain slices and broadcasts here. Each is the other's kind transposed, and stands in for the gradient
that JAX would derive, which is slow pads and reductions.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from stjax.layers.dense import product
from stjax.layers.winograd import along, transforms

TILE = 4
INPUT, KERNEL, OUTPUT = transforms(TILE)
LEAST_WORK = 2**24  # Products for each tap. With fewer, the longer compilation costs more than is gained.

Parts = tuple[Array, ...]


def pays(x: Array, kernel: Float[Array, "width channel filter"]) -> bool:
    """Narrow layers are bound by memory, and short axes by padding."""
    wide = min(kernel.shape[-2:]) >= 64 and x.size * kernel.shape[-1] >= LEAST_WORK
    return len(kernel) == 3 and wide and -x.shape[-2] % TILE < x.shape[-2] / 4


def convolve(
    x: Float[Array, "*batch time channel"], kernel: Float[Array, "3 channel filter"]
) -> Float[Array, "*batch time filter"]:
    axis, length = x.ndim - 2, x.shape[-2]
    x = jnp.pad(x, [(0, -length % TILE if index == axis else 0) for index in range(x.ndim)])
    products = tuple(map(product, _analyse(x, axis), along(0, KERNEL, kernel)))
    return lax.slice_in_dim(_synthesise(products, axis), 0, length, axis=axis)


def _mix(x: Array, matrix: np.ndarray, axis: int) -> Parts:
    """For each row of the matrix, that combination of every tile's values."""
    tiles = x.reshape(*x.shape[:axis], -1, TILE, *x.shape[axis + 1 :])
    inside = [lax.index_in_dim(tiles, phase, axis + 1, keepdims=False) for phase in range(TILE)]
    values = [_shifted(inside[-1], 1, axis), *inside, _shifted(inside[0], -1, axis)]
    return tuple(
        _sum([w * value for w, value in zip(row.tolist(), values, strict=True) if w]) for row in matrix
    )


def _spread(parts: Parts, matrix: np.ndarray, axis: int) -> Array:
    """The transpose of `_mix`."""
    first, last = np.eye(TILE)[[0, -1]]
    terms = []
    for part, row in zip(parts, matrix, strict=True):
        for shift, weights in ((0, row[1:-1]), (-1, row[0] * last), (1, row[-1] * first)):
            if weights.any():
                by_phase = weights.astype(part.dtype).reshape(TILE, *[1] * (part.ndim - axis - 1))
                terms.append(jnp.expand_dims(_shifted(part, shift, axis), axis + 1) * by_phase)
    return _sum(terms).reshape(*parts[0].shape[:axis], -1, *parts[0].shape[axis + 1 :])


def _shifted(x: Array, later: int, axis: int) -> Array:
    padding = [(later, -later, 0) if index == axis else (0, 0, 0) for index in range(x.ndim)]
    return lax.pad(x, jnp.zeros((), x.dtype), padding) if later else x


def _sum(terms: Sequence[Array]) -> Array:
    return functools.reduce(jnp.add, terms)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def _analyse(x: Array, axis: int) -> Parts:
    return _mix(x, INPUT, axis)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def _synthesise(parts: Parts, axis: int) -> Array:
    return _spread(parts, OUTPUT, axis)


_analyse.defvjp(
    lambda x, axis: (_analyse(x, axis), None),
    # Fused into each slice that reads it, this would be computed from scattered memory.
    lambda axis, _, slopes: (lax.optimization_barrier(_spread(slopes, INPUT, axis)),),
)
_synthesise.defvjp(
    lambda parts, axis: (_synthesise(parts, axis), None),
    lambda axis, _, slope: (_mix(slope, OUTPUT, axis),),
)
