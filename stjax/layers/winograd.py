"""Winograd's convolution: along each axis, a tile of n outputs takes n + 2 products and not 3n.

On a CPU that pays for wide layers. The transforms magnify rounding, so they stay in float32. In bfloat16 a
4×4 tile's outputs are off by 1%, four times a direct convolution's error. Larger tiles would be off by 2% or
more, and keep their products in float32, where the largest are off by about a part in 100,000.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from stjax.layers.precision import matmul, rounds_operands

# By a tile's length, the positive points. They come with their negatives, and for an even length with zero.
# These magnify rounding the least: for tiles of four, half as much as the usual 1 and 2.
POINTS = {4: (5 / 8, 3 / 2), 6: (1, 2, 1 / 2), 7: (1 / 4, 5 / 8, 9 / 8, 9 / 4)}
CACHED_POINTS = 256 * 36  # Taken at once. More would leave the cache, and fewer make the products narrow.
ROUNDED_POINTS = 6 * 6
SORTED_BY_PRODUCT = 16  # Tiles down, times columns. Up to this, a wider product beats a transposition.

_exact = functools.partial(jnp.matmul, precision="highest")


class Transforms(NamedTuple):
    """Lavin and Gray's Bᵀ, G and A. A tile's span has one more value on either side."""

    input: Float[np.ndarray, "point span"]
    kernel: Float[np.ndarray, "point 3"]
    output: Float[np.ndarray, "point span"]


def transforms(tile: int) -> Transforms:
    """By Toom and Cook's construction: polynomials are multiplied at tile + 1 points, and at infinity."""
    points = np.array([0, *np.outer(POINTS[tile], (1, -1)).ravel()])[tile % 2 :]
    others = [np.delete(points, index) for index in range(len(points))]
    scales = np.array([np.prod(point - rest) for point, rest in zip(points, others, strict=True)])
    return Transforms(
        np.array([*(np.append(np.poly(rest)[::-1], 0) for rest in others), np.poly(points)[::-1]]),
        np.vstack([np.vander(points, 3, increasing=True) / scales[:, None], np.eye(3)[-1]]),
        np.pad(np.vstack([np.vander(points, tile, increasing=True), np.eye(tile)[-1]]), ((0, 0), (1, 1))),
    )


class Axis(NamedTuple):
    length: int
    points: int  # Of a tile, which is shorter by two.
    tiles: int


def _tiling(grid: Sequence[int]) -> list[Axis]:
    """Long tiles round worse, so an axis gets one at most. Those of seven are for 2D in float32."""
    longest = 7 if len(grid) == 2 and not rounds_operands() else 6
    return [
        Axis(length, max(length, 6) + 2, 1)
        if 4 < length <= longest
        else Axis(length, 6, math.ceil(length / 4))
        for length in grid
    ]


def pays(x: Float[Array, "batch *grid channel"], kernel: Array) -> bool:
    """Whether it saves a quarter of the work. The transforms cost more for each cell as the grid grows."""
    (batch, *grid, channels), filters = x.shape, kernel.shape[-1]
    values, work = math.prod(grid), math.prod(axis.points for axis in _tiling(grid)) * kernel.size / batch
    for length, points, tiles in _tiling(grid):
        values = values // length * points * tiles
        work += values * length * (channels + filters)
    work += values * channels * filters
    wide = min(channels, filters) >= 32  # Narrow layers are bound by memory.
    return set(kernel.shape[:-2]) == {3} and wide and work < 0.75 * math.prod(grid) * kernel.size


def convolve(x: Float[Array, "batch *grid channel"], kernel: Array) -> Float[Array, "batch *grid filter"]:
    """Zero-padded, with three taps on each axis, wholly as matrix products."""
    return with_kernels(x, kernels_at_points(kernel, x.shape[1:-1]))


def kernels_at_points(kernel: Array, grid: Sequence[int]) -> Float[Array, "point channel filter"]:
    transform = functools.reduce(np.kron, [transforms(axis.points - 2).kernel for axis in _tiling(grid)])
    return along(0, transform, kernel.reshape(-1, *kernel.shape[-2:]))


def with_kernels(
    x: Float[Array, "batch *grid channel"], kernels: Float[Array, "point channel filter"]
) -> Float[Array, "batch *grid filter"]:
    if fits_cache(x):
        return _at_points(x, kernels)
    batch, chunks = len(x), min(math.ceil(_points(x) / CACHED_POINTS), len(x))
    at_points = jax.checkpoint(_at_points, prevent_cse=False)  # The transformed input is over twice the size.
    x = jnp.pad(x, [(0, -batch % chunks)] + [(0, 0)] * (x.ndim - 1))
    y = lax.map(lambda chunk: at_points(chunk, kernels), x.reshape(chunks, -1, *x.shape[1:]))
    return y.reshape(-1, *y.shape[2:])[:batch]


def fits_cache(x: Float[Array, "batch *grid channel"]) -> bool:
    """Then x is transformed at once, and is so small that the backward pass had better keep that."""
    return _points(x) <= CACHED_POINTS


def _points(x: Float[Array, "batch *grid channel"]) -> int:
    return len(x) * math.prod(axis.points * axis.tiles for axis in _tiling(x.shape[1:-1]))


def _at_points(x: Array, kernels: Float[Array, "point channel filter"]) -> Array:
    """All tiles share the kernel of their point, so the points are brought to the front."""
    multiply, grid = matmul if len(kernels) <= ROUNDED_POINTS else _exact, _tiling(x.shape[1:-1])
    few_tiles = len(grid) == 2 and grid[0].tiles * grid[1].length <= SORTED_BY_PRODUCT

    def times_kernels(by_point: Array) -> Array:
        y = multiply(by_point.reshape(len(kernels), -1, x.shape[-1]), kernels)
        return y.reshape(*by_point.shape[:-1], -1)

    form = _sorting_in_products if few_tiles else _transposing
    return jnp.moveaxis(form(jnp.moveaxis(x, 0, -2), times_kernels), -2, 0)


def _transposing(x: Float[Array, "*grid batch channel"], times_kernels: Callable[[Array], Array]) -> Array:
    grid, axes = _tiling(x.shape[:-2]), x.ndim - 2
    inward, outward = zip(*map(_axis_matrices, grid), strict=True)
    for axis in range(axes):
        x = along(axis, inward[axis], x)
    tiled = [size for axis in grid for size in (axis.points, axis.tiles)]  # Each axis is now (point, tile).
    order = [*range(0, 2 * axes, 2), *range(1, 2 * axes, 2), 2 * axes, 2 * axes + 1]
    y = times_kernels(x.reshape(*tiled, *x.shape[-2:]).transpose(order))
    y = y.transpose(np.argsort(order)).reshape(*x.shape[:-1], -1)
    for axis in reversed(range(axes)):
        y = along(axis, outward[axis].T, y)
    return y


def _sorting_in_products(
    x: Float[Array, "row column batch channel"], times_kernels: Callable[[Array], Array]
) -> Array:
    """The columns' matrices also move the rows' tiles behind the points, for a few more products by zero."""
    (_, columns, batch, channels), (down, across) = x.shape, _tiling(x.shape[:2])
    (row_inward, row_outward), (_, points, tiles) = _axis_matrices(down), down
    by_point = _axis_matrices(across).reshape(2, across.points, across.tiles, columns)
    inward, outward = np.einsum("mptc,rs->mprtsc", by_point, np.eye(tiles)).reshape(2, -1, tiles * columns)
    x = along(1, inward, along(0, row_inward, x).reshape(points, -1, batch, channels))
    y = along(1, outward.T, times_kernels(x))
    return along(0, row_outward.T, y.reshape(points * tiles, columns, batch, -1))


def _axis_matrices(axis: Axis) -> Float[np.ndarray, "2 point_and_tile length"]:
    """The input's and output's transforms, repeated for each tile, less the columns that fall on padding."""
    length, points, tiles = axis
    tile = points - 2
    inward, _, outward = transforms(tile)
    matrices = np.zeros((2, points, tiles, tile * tiles + 2))
    for index in range(tiles):
        matrices[:, :, index, tile * index : tile * index + points] = inward, outward
    return matrices[..., 1 : length + 1].reshape(2, -1, length)


def along(axis: int, matrix: np.ndarray, x: Array) -> Array:
    """matrix @ x on this axis. With a copy of the matrix for each index before it, x is never transposed."""

    def times(matrix: np.ndarray, x: Array) -> Array:
        stacked = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
        copies = jnp.broadcast_to(matrix.astype(x.dtype), (len(stacked), *matrix.shape))
        y = _exact(copies, stacked)
        return y.reshape(*x.shape[:axis], -1, *x.shape[axis + 1 :])

    # JAX 0.10 has only a slow kernel for a product whose left side is transposed, as a gradient's would be.
    linear = jax.custom_vjp(lambda x: times(matrix, x))
    linear.defvjp(lambda x: (times(matrix, x), None), lambda _, slope: (times(matrix.T, slope),))
    return linear(x)
