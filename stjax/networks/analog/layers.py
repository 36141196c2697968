"""Dense layers whose features are the *first* axis, which leaves the last to the series."""

import flax.linen as nn
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from stjax.layers.precision import matmul


class Linear(nn.Module):
    features: int
    gain: float = 1.0  # Of the initial weights.

    @nn.compact
    def __call__(self, x: Float[Array, "feature *rest"]) -> Float[Array, "output *rest"]:
        initial = nn.initializers.normal(self.gain / np.sqrt(len(x)))
        kernel = self.param("kernel", initial, (self.features, len(x)))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return (matmul(kernel, x.reshape(len(x), -1)) + bias[:, None]).reshape(self.features, *x.shape[1:])


def normalised(x: Array) -> Array:
    return x * lax.rsqrt((x**2).mean(axis=0) + 1e-4)


class Block(nn.Module):
    """A residual MLP, which starts as the identity."""

    @nn.compact
    def __call__(self, x: Float[Array, "width *rest"]) -> Float[Array, "width *rest"]:
        hidden = nn.silu(Linear(2 * len(x), 1.4, name="hidden")(normalised(x)))
        return x + Linear(len(x), 0, name="out")(hidden)
