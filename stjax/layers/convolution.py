"""Convolutions that keep their input's size, channels last."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from einops import rearrange
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from stjax.layers import winograd, winograd_in_time
from stjax.layers.checks import Shapes
from stjax.layers.dense import product
from stjax.layers.precision import Rounding

Padding = tuple[tuple[int, int], ...]
CACHED_CELLS = 2048
glorot = nn.initializers.glorot_uniform()


def convolve(
    x: Float[Array, "*batch row column channel"],
    kernel: Float[Array, "height width channel filter"],
    dilation: int = 1,
) -> Float[Array, "*batch row column filter"]:
    """A zero-padded 2D convolution."""
    if kernel.shape[:2] == (1, 1):
        return product(x, kernel[0, 0])
    images = x.reshape(-1, *x.shape[-3:])
    fewer_products = dilation == 1 and winograd.pays(images, kernel)
    y = _by_platform(_direct, images, kernel) if fewer_products else _direct(images, kernel, dilation)
    return y.reshape(*x.shape[:-1], -1)


def convolving(kernel: Array, like: Float[Array, "batch row column channel"]) -> Callable[[Array], Array]:
    """`convolve` with this kernel, for a loop over inputs of one shape. It transforms the kernel once."""
    if not winograd.pays(like, kernel):
        return lambda x: convolve(x, kernel)
    at_points = winograd.kernels_at_points(kernel, like.shape[1:-1])
    return lambda x: _transformed(x, kernel, at_points)


@functools.partial(jax.checkpoint, prevent_cse=False)
def _transformed(x: Array, kernel: Array, at_points: Array) -> Array:
    return lax.platform_dependent(
        x, cpu=lambda x: winograd.with_kernels(x, at_points), default=lambda x: _direct(x, kernel)
    )


@functools.partial(jax.jit, static_argnums=0)  # Layers of one shape are then traced once.
def _by_platform(native: Callable[[Array, Array], Array], x: Array, kernel: Array) -> Array:
    either = functools.partial(lax.platform_dependent, cpu=winograd.convolve, default=native)
    return (either if winograd.fits_cache(x) else jax.checkpoint(either, prevent_cse=False))(x, kernel)


def _direct(x: Array, kernel: Array, dilation: int = 1) -> Array:
    """Taps that could only ever see padding are skipped."""
    taps, padding = [], []
    for size, extent in zip(kernel.shape[:2], x.shape[-3:-1], strict=True):
        offsets = [tap * dilation - (size - 1) * dilation // 2 for tap in range(size)]
        useful = [tap for tap in range(size) if abs(offsets[tap]) < extent] or [0]
        taps.append(slice(useful[0], useful[-1] + 1))
        padding.append((-offsets[useful[0]], offsets[useful[-1]]))
    images = x.reshape(-1, *x.shape[-3:])
    y = _convolve(images, kernel[*taps], tuple(padding), dilation, Rounding.current())
    return y.reshape(*x.shape[:-1], -1)


def _native(
    x: Array, kernel: Array, padding: Padding, dilation: int, rounding: Rounding, stride: int = 1
) -> Array:
    def giving(result: DTypeLike) -> Array:
        return lax.conv_general_dilated(
            x.astype(rounding.operands),
            kernel.astype(rounding.operands),
            window_strides=(stride, stride),
            padding=padding,
            rhs_dilation=(dilation, dilation),
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
            precision=rounding.level,
            preferred_element_type=result,
        ).astype(jnp.float32)

    if rounding.operands == jnp.float32:
        return giving(jnp.float32)
    # cuDNN has no convolution from bfloat16 to float32, so XLA would widen the operands again.
    return lax.platform_dependent(cuda=lambda: giving(rounding.operands), default=lambda: giving(jnp.float32))


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3, 4))
def _convolve(x: Array, kernel: Array, padding: Padding, dilation: int, rounding: Rounding) -> Array:
    return _native(x, kernel, padding, dilation, rounding)


def _forward(
    x: Array, kernel: Array, padding: Padding, dilation: int, rounding: Rounding
) -> tuple[Array, tuple[Array, Array]]:
    return _native(x, kernel, padding, dilation, rounding), (x, kernel)


def _backward(
    padding: Padding, dilation: int, rounding: Rounding, saved: tuple[Array, Array], slope: Array
) -> tuple[Array, ...]:
    """Both gradients as convolutions in the forward layout.

    JAX's own permute the axes. Inside a loop, XLA on a CPU then falls back to a kernel that is tens of times
    slower. Other platforms keep JAX's own.
    """

    def in_forward_layout(x: Array, kernel: Array, slope: Array) -> tuple[Array, ...]:
        mirrored = tuple((after, before) for before, after in padding)
        of_x = _native(slope, kernel[::-1, ::-1].swapaxes(2, 3), mirrored, dilation, rounding)
        return of_x, _kernel_gradient(x, slope, padding, dilation, rounding, jnp.zeros_like(kernel))

    def as_jax_does(x: Array, kernel: Array, slope: Array) -> tuple[Array, ...]:
        def plain(x: Array, kernel: Array) -> Array:
            layout, dilations = ("NHWC", "HWIO", "NHWC"), (dilation, dilation)
            return lax.conv_general_dilated(
                x, kernel, (1, 1), padding, None, dilations, layout, precision=rounding.level
            )

        x, kernel, slope = (part.astype(rounding.operands) for part in (x, kernel, slope))
        return tuple(part.astype(jnp.float32) for part in jax.vjp(plain, x, kernel)[1](slope))

    return lax.platform_dependent(*saved, slope, cpu=in_forward_layout, default=as_jax_does)


def _kernel_gradient(
    x: Array, slope: Array, padding: Padding, dilation: int, rounding: Rounding, zeros: Array
) -> Array:
    """Summed over a few images at a time, so that they stay in the cache: up to three times as fast."""
    fitting = max(CACHED_CELLS // (x.shape[1] * x.shape[2]), 1)
    images = max(count for count in range(1, fitting + 1) if len(x) % count == 0)

    def add(total: Array, chunk: tuple[Array, Array]) -> tuple[Array, None]:
        as_images, as_kernel = chunk[0].transpose(3, 1, 2, 0), chunk[1].transpose(1, 2, 0, 3)
        part = _native(as_images, as_kernel, padding, 1, rounding, stride=dilation)
        return total + part.transpose(1, 2, 0, 3), None

    chunks = x.reshape(-1, images, *x.shape[1:]), slope.reshape(-1, images, *slope.shape[1:])
    return lax.scan(add, zeros, chunks)[0]


_convolve.defvjp(_forward, _backward)


class Conv(nn.Module):
    """2D convolution over the two axes before the channels."""

    filters: int
    size: int = 3
    dilation: int = 1
    kernel_init: nn.initializers.Initializer = glorot

    @nn.compact
    def __call__(
        self, x: Float[Array, "*batch row column channel"]
    ) -> Float[Array, "*batch row column filter"]:
        kernel = self.param("kernel", self.kernel_init, (self.size, self.size, x.shape[-1], self.filters))
        return convolve(x, kernel, self.dilation) + self.param("bias", nn.initializers.zeros, (self.filters,))


class Conv3D(nn.Module):
    """3D convolution, as a 2D one over time steps stacked into channels: twice as fast on a CPU.

    Args:
        filters: the number of filters.
        size: a filter's extent in time, rows and columns. Rows and columns are padded with zeros.
        time_stride: the stride in time.
        time_padding: "SAME" pads time with zeros too, and "VALID" doesn't.
    """

    filters: int
    size: tuple[int, int, int] = (3, 3, 3)
    time_stride: int = 1
    time_padding: str = "SAME"

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch time row column channel"]
    ) -> Float[Array, "batch new_time row column filter"]:
        """Maps frames [batch, time, row, column, channel] to [batch, new time, row, column, filters]."""
        x = Shapes().checked("x", x, "batch time row column channel")
        if self.time_padding == "VALID" and x.shape[1] < self.size[0]:
            raise ValueError(f"x has {x.shape[1]} time steps, but without padding it needs {self.size[0]}.")
        kernel = self.param("kernel", glorot, (*self.size, x.shape[-1], self.filters))
        bias = self.param("bias", nn.initializers.zeros, (self.filters,))
        if (self.time_stride, self.time_padding) == (1, "SAME") and winograd.pays(x, kernel):
            return _by_platform(_stacked, x, kernel) + bias
        return _stacked(x, kernel, self.time_stride, self.time_padding) + bias


def _stacked(x: Array, kernel: Array, stride: int = 1, time_padding: str = "SAME") -> Array:
    """Taps that could only ever see padding are skipped."""
    depth, steps = len(kernel), x.shape[1]
    ((before, after),) = lax.padtype_to_pads((steps,), (depth,), (stride,), time_padding)
    x = jnp.pad(x, ((0, 0), (before, after), (0, 0), (0, 0), (0, 0)))
    starts = range(0, x.shape[1] - depth + 1, stride)
    taps = slice(max(before - starts[-1], 0), min(before + steps, depth))
    stacked = jnp.concatenate([x[:, tap : tap + starts.stop : stride] for tap in range(depth)[taps]], axis=-1)
    return convolve(stacked, rearrange(kernel[taps], "t h w c f -> h w (t c) f"))


class TemporalConv(nn.Module):
    """Convolution along time, as one matrix product: on a CPU its gradient is several times faster so."""

    filters: int
    width: int = 3
    kernel_init: nn.initializers.Initializer = glorot

    @nn.compact
    def __call__(self, x: Float[Array, "*batch time channel"]) -> Float[Array, "*batch time filter"]:
        kernel = self.param("kernel", self.kernel_init, (self.width, x.shape[-1], self.filters))
        bias = self.param("bias", nn.initializers.zeros, (self.filters,))
        if not winograd_in_time.pays(x, kernel):
            return _as_product(x, kernel) + bias
        return lax.platform_dependent(x, kernel, cpu=winograd_in_time.convolve, default=_as_product) + bias


def _as_product(x: Float[Array, "*batch time channel"], kernel: Array) -> Float[Array, "*batch time filter"]:
    width, channels, filters = kernel.shape
    shifts = [tap - (width - 1) // 2 for tap in range(width)]
    # Shift whichever is narrower: the inputs before the product, or its outputs.
    if channels <= filters:
        taps = jnp.concatenate([_later(x, shift) for shift in shifts], axis=-1)
        return product(taps, rearrange(kernel, "w c f -> (w c) f"))
    products = jnp.split(product(x, rearrange(kernel, "w c f -> c (w f)")), width, axis=-1)
    return sum(map(_later, products, shifts), jnp.zeros(()))


def _later(x: Float[Array, "*batch time channel"], shift: int) -> Float[Array, "*batch time channel"]:
    """x[t + shift], and zero beyond the ends."""
    return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 2) + [(-shift, shift, 0), (0, 0, 0)])
