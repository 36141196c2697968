"""Layers against the papers' equations, written plainly in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.special import expit, softmax

from stjax.layers import winograd, winograd_in_time
from stjax.layers.attention import ShiftedAttention, SpatialAttention, TemporalAttention
from stjax.layers.cellwise import Fusion, Recalibration
from stjax.layers.convolution import Conv3D, TemporalConv, convolve
from stjax.layers.graph import ChebyshevConv, DenseHead, GraphAttention, PeriodicHead
from stjax.layers.precision import computing_in, matmul
from stjax.layers.recurrent import LSTM, ConvGRU
from stjax.layers.replicas import Dropout
from stjax.layers.residual import ResidualUnit
from stjax.models.baselines import astgcn
from stjax.networks.dgcn import GlobalLaplacian
from stjax.networks.stdn import LocalCNN

generator = np.random.default_rng(0)
# The second needs padding, and two chunks. The third has too many tiles to sort them in a product.
WINOGRAD_SHAPES = [(8, 12, 4, 64), (67, 7, 7, 64), (8, 11, 8, 64)]


@pytest.fixture(autouse=True)
def _winograd_at_any_size(monkeypatch):
    monkeypatch.setattr("stjax.layers.winograd_in_time.LEAST_WORK", 0)


def normal(*shape):
    return generator.normal(size=shape).astype(np.float32)


def applied(layer, *inputs, **options):
    """The layer's output under random weights, and the weights."""
    shapes = jax.eval_shape(lambda: layer.init(jax.random.key(0), *inputs, **options))
    weights = jax.tree.map(lambda leaf: 0.4 * normal(*leaf.shape), shapes["params"])
    statistics = jax.tree.map(lambda leaf: np.ones(leaf.shape), shapes.get("batch_stats", {}))
    variables = {"params": weights, "batch_stats": statistics}
    # Arrays go in as arguments. As constants, XLA would work the result out in its slow interpreter.
    apply = jax.jit(lambda *arguments: layer.apply(*arguments, **options, mutable=["batch_stats"])[0])
    return apply(variables, *inputs), weights


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=2e-4, atol=2e-4)


def relu(x):
    return np.maximum(x, 0)


def conv(x, kernel, bias=0):
    """Zero-padded, over as many axes before the channels as the kernel has."""
    sizes = kernel.shape[:-2]
    extent = x.shape[-1 - len(sizes) : -1]
    padded = np.pad(
        x, [(0, 0)] * (x.ndim - 1 - len(sizes)) + [((s - 1) // 2, s // 2) for s in sizes] + [(0, 0)]
    )
    windows = (
        (tap, [slice(i, i + n) for i, n in zip(tap, extent, strict=True)]) for tap in np.ndindex(*sizes)
    )
    return sum(padded[..., *window, :] @ kernel[tap] for tap, window in windows) + bias


@pytest.mark.parametrize(
    ("size", "dilation", "shape"),
    [
        *((size, 1, (2, 5, 4, 3)) for size in (1, 2, 3)),
        *((3, dilation, (2, 5, 4, 3)) for dilation in (2, 4, 8)),
        (3, 1, (300, 5, 4, 3)),  # Summed in chunks.
        *((3, 1, shape) for shape in WINOGRAD_SHAPES),
    ],
)
def test_convolution_and_its_gradients_equal_jaxs_own(size, dilation, shape):
    channels, filters = shape[-1], shape[-1] + 1
    x, kernel, slope = normal(*shape), normal(size, size, channels, filters) / 8, normal(*shape[:3], filters)

    assert winograd.pays(x, kernel) == (shape in WINOGRAD_SHAPES)

    def plain(x, kernel):
        return lax.conv_general_dilated(
            x, kernel, (1, 1), "SAME", None, (dilation,) * 2, ("NHWC", "HWIO", "NHWC")
        )

    @jax.jit
    def both_with_gradients(x, kernel, slope):
        results = [
            jax.vjp(function, x, kernel) for function in (lambda x, k: convolve(x, k, dilation), plain)
        ]
        return [(output, *backward(slope)) for output, backward in results]

    for actual, expected in zip(*jax.device_get(both_with_gradients(x, kernel, slope)), strict=True):
        close(actual / np.std(expected), expected / np.std(expected))


@pytest.mark.parametrize(
    ("function", "shapes", "error"),
    [
        (matmul, [(1, 9, 40), (3, 40, 7)], 0.004),
        (convolve, [(8, 12, 4, 64), (3, 3, 64, 64)], 0.015),
        (winograd_in_time.convolve, [(2, 3, 11, 64), (3, 64, 64)], 0.006),
    ],
)
def test_bfloat16_reaches_the_products_of_both_passes(function, shapes, error):
    operands = [normal(*shape) for shape in shapes]
    slope = normal(*jax.eval_shape(function, *operands).shape)

    @jax.jit
    def both_passes(operands, slope):
        output, backward = jax.vjp(function, *operands)
        return output, *backward(slope)

    def results(precision):
        with computing_in(precision):
            return jax.device_get(both_passes(operands, slope))

    for rounded, exact in zip(results("bfloat16"), results("float32"), strict=True):
        assert rounded.dtype == np.float32
        assert 0.001 < np.linalg.norm(rounded - exact) / np.linalg.norm(exact) < error


def test_bfloat16_takes_a_batch_of_one_with_one_channel():
    block, inputs = astgcn.Block(64), (normal(1, 170, 12, 1), normal(3, 170, 170))
    variables = jax.jit(block.init)(jax.random.key(0, impl="unsafe_rbg"), *inputs)
    with computing_in("bfloat16"):
        rounded = jax.jit(block.apply)(variables, *inputs)
    np.testing.assert_allclose(rounded, jax.jit(block.apply)(variables, *inputs), atol=0.1)


@pytest.mark.parametrize("precision", ["float32", "bfloat16"])
def test_wide_3d_convolution_takes_winograds_form_in_float32(precision):
    x = normal(5, 6, 7, 4, 64) / 16
    with computing_in(precision):
        y, w = applied(Conv3D(64), x)
    assert winograd.pays(x, w["kernel"])
    np.testing.assert_allclose(y, conv(x, **w), atol=1e-3)


@pytest.mark.parametrize(("platform", "is_native"), [("cpu", False), ("cuda", True), ("tpu", True)])
def test_only_a_cpu_gives_up_its_native_convolution(platform, is_native):
    gradients = jax.jit(jax.grad(lambda x, kernel: (convolve(x, kernel) ** 2).sum(), argnums=(0, 1)))
    program = jax.export.export(gradients, platforms=[platform])(normal(8, 8, 8, 64), normal(3, 3, 64, 64))
    assert ("stablehlo.convolution" in program.mlir_module()) == is_native
    assert ("stablehlo.dot_general" in program.mlir_module()) != is_native


@pytest.mark.parametrize(("depth", "stride"), [(3, 1), (6, 1), (3, 3)])
def test_3d_convolution(depth, stride):
    x = normal(2, 6, 4, 3, 2)
    y, w = applied(Conv3D(3, (depth, 3, 3), stride), x)
    close(y, conv(x, **w)[:, stride // 2 :: stride])


@pytest.mark.parametrize(("frames", "depth", "stride"), [(2, 3, 3), (1, 3, 1), (2, 6, 1), (3, 7, 2)])
def test_3d_convolution_of_fewer_frames_than_taps(frames, depth, stride):
    x = normal(2, frames, 4, 3, 2)
    y, w = applied(Conv3D(3, (depth, 3, 3), stride), x)
    layout = ("NDHWC", "DHWIO", "NDHWC")
    close(y, lax.conv_general_dilated(x, w["kernel"], (stride, 1, 1), "SAME", None, None, layout) + w["bias"])


@pytest.mark.parametrize(("channels", "filters"), [(4, 2), (4, 6), (64, 64)])
def test_temporal_convolution(channels, filters):
    x = normal(2, 3, 11, channels)
    y, w = applied(TemporalConv(filters), x)
    close(y, conv(x, **w))


def test_residual_unit():
    x = normal(2, 4, 3, 2)
    y, w = applied(ResidualUnit(), x, train=False)
    close(y, x + conv(relu(conv(relu(x), **w["conv_0"])), **w["conv_1"]))


def test_recalibration_and_fusion():
    x, other = normal(2, 4, 3, 5), normal(2, 4, 3, 5)
    y, w = applied(Recalibration(2), x)
    close(y, sum(w["weights"][:, :, k] * x[..., k, None] for k in range(5)))
    y, w = applied(Fusion(), {"c": x, "p": other})
    close(y, w["c"] * x + w["p"] * other)


def test_lstm():
    x = normal(2, 4, 3, 5)
    y, w = applied(LSTM(6, forget_bias=0.0), x, train=False)
    state = cell = np.zeros((2, 3, 6))
    for time in range(4):
        joined = state @ w["recurrent"] + x[:, time] @ w["input"]
        i, f, candidate, o = np.split(joined + w["bias"], 4, axis=-1)
        cell = expit(f) * cell + expit(i) * np.tanh(candidate)
        state = expit(o) * np.tanh(cell)
        close(y[:, time], state)


@pytest.mark.parametrize(("batch", "grid", "filters"), [(2, (4, 3), 5), (8, (12, 4), 64)])
def test_convgru(batch, grid, filters):
    x, h = normal(3, batch, *grid, 2), normal(batch, *grid, filters) / filters
    y, w = applied(ConvGRU(filters), x, h)
    assert winograd.pays(h, w["gates"]) == (filters == 64)
    (w_z, w_r, w_h), (b_z, b_r, b_h) = (np.split(w["input"][name], 3, axis=-1) for name in ("kernel", "bias"))
    u_z, u_r = np.split(w["gates"], 2, axis=-1)
    for time in range(3):
        z = expit(conv(x[time], w_z, b_z) + conv(h, u_z))
        r = expit(conv(x[time], w_r, b_r) + conv(h, u_r))
        h = (1 - z) * h + z * np.tanh(conv(x[time], w_h, b_h) + conv(r * h, w["candidate"]))
        close(y[time], h)


def test_flow_gating():
    volume, flow = normal(2, 3, 3, 3, 2), normal(2, 3, 3, 3, 4)
    y, w = applied(LocalCNN(filters=3, layers=2, units=4), volume, flow)
    for layer in range(2):
        flow = relu(conv(flow, **w[f"flow_{layer}"]))
        volume = relu(conv(volume, **w[f"volume_{layer}"])) * expit(flow)
    close(y, relu(volume.reshape(2, 3, -1) @ w["dense"]["kernel"] + w["dense"]["bias"]))


def test_shifted_attention():
    states, query = normal(2, 3, 5, 4), normal(2, 4)
    y, w = applied(ShiftedAttention(), states, query)
    for sample, day in np.ndindex(2, 3):
        asked = query[sample] @ w["w_x"]["kernel"] + w["w_x"]["bias"]
        alpha = softmax([w["v"] @ np.tanh(h @ w["w_h"]["kernel"] + asked) for h in states[sample, day]])
        close(y[sample, day], alpha @ states[sample, day])


def test_global_laplacian():
    road = np.eye(4, dtype=np.float32) * -5
    y, w = applied(GlobalLaplacian(), road)
    close(y, np.diag(1 / ((road + w["learned"]).sum(axis=1) + 1e-4)) @ (road + w["learned"]))
    cancelling = {"params": {"learned": -np.roll(road, 1, axis=1)}}
    assert np.abs(GlobalLaplacian().apply(cancelling, road)).max() == 2 * np.abs(road).max()


def test_spatial_attention():
    x = normal(2, 5, 3, 4)
    y, w = applied(SpatialAttention(6, heads=2), x)
    for sample, time in np.ndindex(2, 3):
        queries, keys = (
            np.split(x[sample, :, time] @ w[name]["kernel"], 2, axis=1) for name in ("query", "key")
        )
        close(y[sample, time], np.mean([expit(q @ k.T) for q, k in zip(queries, keys, strict=True)], axis=0))


@pytest.mark.parametrize("times", [5, 12])  # With many, the recurrence runs on the matrices.
def test_chebyshev_convolution(times):
    x, laplacian = normal(2, 4, times, 3), 0.5 * normal(2, 4, 4)
    y, w = applied(ChebyshevConv(2, order=4), x, laplacian)
    polynomials = [np.broadcast_to(np.eye(4), (2, 4, 4)), laplacian]
    for _ in range(2):
        polynomials.append(2 * laplacian @ polynomials[-1] - polynomials[-2])
    terms = zip(polynomials, np.split(w["conv"]["kernel"], 4, axis=1), strict=True)
    close(y, sum(conv(np.einsum("bnm,bmtc->bntc", c, x), phi) for c, phi in terms) + w["conv"]["bias"])


def test_periodic_head():
    x = normal(2, 4, 9, 5)
    y, w = applied(PeriodicHead({"day": 3, "recent": 6}, horizon=3, outputs=2), x)
    for step in range(3):
        recent = x[:, :, 3 + 2 * step : 5 + 2 * step].reshape(2, 4, -1) @ w["recent_kernel"]
        close(y[:, step], x[:, :, step] @ w["day_kernel"] + w["day_bias"] + recent + w["recent_bias"])


def test_dense_head():
    x, inputs = normal(2, 4, 9, 5), normal(2, 4, 9, 1)
    y, w = applied(DenseHead(horizon=3, outputs=2), x, inputs)

    def linear(values, kernel, bias):
        return np.einsum("bntc,tcso->bsno", values, kernel.reshape(9, -1, 3, 2)) + bias.reshape(3, 1, 2)

    close(y, linear(x, **w["features"]) / 5 + linear(inputs, **w["inputs"]))


def test_graph_attention():
    x, prior = normal(1, 4, 5, 3), normal(4, 4)
    y, w = applied(GraphAttention(2), x, prior)
    nodes = conv(x, **w["conv"]).reshape(4, -1)
    score = nodes @ w["score"]["kernel"]
    close(
        y.reshape(4, -1),
        softmax(np.maximum(score + score.T, 0.3 * (score + score.T)) + prior, axis=1) @ nodes,
    )


def test_temporal_attention_stays_within_a_period():
    x, period = normal(2, 4, 5, 3), np.array([0, 0, 1, 1, 1])
    y, w = applied(TemporalAttention(), x, period[:, None] == period, train=True)
    w |= w["scores"]
    left, right = (x @ w["u_channel"])[..., 0].swapaxes(1, 2), np.einsum("bntc,n->bct", x, w["u_node"][:, 0])
    e = w["v"] @ expit(left @ w["u_between"] @ right + w["bias"])
    e = (e - e.mean(axis=(0, 1))) / np.sqrt(e.var(axis=(0, 1)) + 1e-5) * w["norm"]["scale"] + w["norm"][
        "bias"
    ]
    for part in (slice(0, 2), slice(2, 5)):
        close(y[:, :, part], softmax(e[:, part, part], axis=-1)[:, None] @ x[:, :, part])


@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_dropout_is_unbiased_and_uncorrelated(rate):
    first, second = (
        np.asarray(
            Dropout(rate).apply({}, jnp.ones((512, 512)), train=True, rngs={"dropout": jax.random.key(seed)})
        )
        for seed in (0, 1)
    )
    assert (first == 0).mean() == pytest.approx(rate, abs=0.005)
    assert first.mean() == pytest.approx(1, abs=0.01)
    for other in (second, np.roll(first, 1, axis=0), np.roll(first, 1, axis=1), np.roll(first, 64, axis=1)):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.01
