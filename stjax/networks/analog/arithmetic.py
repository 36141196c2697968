"""Means, ratios and stacks of arrays in which NaN is unknown."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike


def known(values: Array, otherwise: Array | float = 0.0) -> Array:
    return jnp.where(jnp.isnan(values), otherwise, values)


def mean(values: Array, axis: int | tuple[int, ...] = 0, weights: ArrayLike = 1.0) -> Array:
    """Of the values that are known; NaN if none is."""
    weights = jnp.where(jnp.isnan(values), 0, weights)
    return (weights * known(values)).sum(axis) / weights.sum(axis)


def highest(sizes: Array, count: int) -> list[Array]:
    """The `count` largest along the first axis, or -1 for those that are missing. Sorting would be slower."""
    sizes, found = known(sizes, -1), []
    for _ in range(count):
        found.append(sizes.max(axis=0))
        is_top = sizes == found[-1]
        sizes = jnp.where(is_top & (is_top.sum(axis=0) == 1), -1, sizes)
    return found


def squash(x: Array) -> Array:
    """Linear near zero and logarithmic far from it; zero for what is unknown."""
    return known(jnp.sign(x) * jnp.log(1 + jnp.abs(x)))


def log_change(a: Array, b: Array, margin: Array | float) -> Array:
    """From b to a. The margin keeps small values from making large changes."""
    return jnp.log((jnp.abs(a) + margin) / (jnp.abs(b) + margin))


def log_ratio(a: Array, b: Array, margin: Array | float) -> Array:
    return known(log_change(a, b, margin))


def stack(like: Array, *features: Array | np.ndarray) -> Array:
    """A feature is broadcast to the shape of `like`. One with an axis more is several features."""
    blocks = [feature if feature.ndim > like.ndim else feature[None] for feature in features]
    return jnp.concatenate(
        [jnp.broadcast_to(block, (len(block), *like.shape)) for block in blocks], dtype=float
    )
