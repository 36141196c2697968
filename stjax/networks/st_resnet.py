"""ST-ResNet: three residual networks for closeness, period and trend, fused cell by cell.

Zhang, Zheng, Qi, Li, Yi and Li, "Predicting citywide crowd flows using deep spatio-temporal residual
networks", Artificial Intelligence 259, 2018. Equation numbers are the paper's.

Where the paper and the authors' program differ, or the paper is silent:

- The first convolution has a ReLU, as in the paper's equation 1; the program has none.
- From the program: the ReLU before the last convolution, the external path's width of 10 and its second
  ReLU, and fusion weights that start uniform on [0, 1).
- Ours, only if a `mean` is given: each component's last convolution starts at zero, and a constant inside the
  final activation turns zero into that mean. The untrained network then forecasts the mean, apart from the
  external path. Without this, a sparse grid drives tanh to −1, where it has no gradient.

With `start_at_mean`, the model `st_resnet` gives that mean, and also centres the inputs on it.
"""

from typing import Annotated

import flax.linen as nn
import jax.numpy as jnp
from einops import rearrange
from jax.scipy.special import logit
from jaxtyping import Array, Float, Real

from stjax.layers.cellwise import FUSIONS, Externals, Raster, fused
from stjax.layers.checks import Count, CountOrZero, Shapes, check_options
from stjax.layers.convolution import Conv, glorot
from stjax.layers.replicas import AXIS
from stjax.layers.residual import ResidualUnit

Frames = Real[Array, "batch _frame row column _channel"]
ACTIVATIONS = ("tanh", "sigmoid", "unit_sigmoid")


class STResNet(nn.Module):
    """Forecasts a grid's next frame from recent frames and from the same time on earlier days and weeks.

    With `batch_norm`, training needs `mutable=["batch_stats"]`.

    Args:
        outputs: the number of values to forecast in each cell, such as 2 for inflow and outflow.
        residual_units: the number of residual units in each of the three components.
        filters: the number of filters in each convolution but the last.
        filter_size: the height and width of a filter.
        unit_convolutions: the number of convolutions in a residual unit.
        batch_norm: whether batch normalisation comes before each ReLU of a residual unit.
        fusion: "parametric" learns a weight for each component and cell, and "sum" adds the components.
        activation: the last activation. "tanh" gives values in [−1, 1], and "sigmoid" is stretched to that
            range. "unit_sigmoid" is the bare one of the paper's figure 17, for data scaled to [0, 1].
        axis_name: the `pmap` or `vmap` axis over which one batch is divided, so that batch normalisation
            sees the whole of it. The default is stjax's own, and is ignored where it doesn't exist.
    """

    outputs: Count
    residual_units: CountOrZero = 4
    filters: Count = 64
    filter_size: Count = 3
    unit_convolutions: Count = 2
    batch_norm: bool = False
    fusion: Annotated[str, FUSIONS] = "parametric"
    activation: Annotated[str, ACTIVATIONS] = "tanh"
    axis_name: str | None = AXIS

    @nn.compact
    def __call__(
        self,
        closeness: Frames | None,
        period: Frames | None = None,
        trend: Frames | None = None,
        externals: Float[Array, "batch feature"] | None = None,
        *,
        train: bool,
        mean: Float[Array, "row column output"] | None = None,
    ) -> Float[Array, "batch row column output"]:
        """Forecasts one frame. An input that is None leaves its component out.

        Args:
            closeness: the latest frames, [batch, frame, row, column, channel].
            period: the target's time on earlier days, with the same axes and any number of frames.
            trend: the target's time in earlier weeks, likewise.
            externals: the target's calendar and weather, [batch, feature].
            train: whether to update the batch statistics.
            mean: each cell's mean target, [row, column, outputs], to start from. If you give it, give it in
                every call, `init` included.

        Returns:
            The forecast, [batch, row, column, outputs], in the activation's range. Scale your targets to it.
        """
        check_options(self)
        shapes, components = Shapes("frame"), {}
        shapes.fix("output", self.outputs, "the option outputs")
        start = glorot if mean is None else nn.initializers.zeros
        for name, frames in {"closeness": closeness, "period": period, "trend": trend}.items():
            if frames is not None:
                frames = shapes.checked(name, frames, "batch frame row column channel")
                components[name] = self._component(name, frames, start, train)
        if not components:
            raise ValueError("closeness, period and trend are all None. Give at least one of them.")

        x = fused(components, self.fusion)  # (3)
        if externals is not None:
            externals = shapes.checked("externals", externals, "batch feature")
            x += Externals(x.shape[1:], name="externals")(externals)

        centre = jnp.zeros(()) if mean is None else shapes.checked("mean", mean, "row column output")
        if self.activation == "unit_sigmoid":
            return nn.sigmoid(x if mean is None else x + logit(jnp.clip(centre, 5e-4, 1 - 5e-4)))
        centre = jnp.clip(centre, -0.999, 0.999)
        if self.activation == "sigmoid":
            return 2 * nn.sigmoid(x + logit((centre + 1) / 2)) - 1
        return jnp.tanh(x + jnp.arctanh(centre))  # (5)

    def _component(
        self, name: str, frames: Frames, start: nn.initializers.Initializer, train: bool
    ) -> Raster:
        x = rearrange(frames, "b t h w c -> b h w (t c)")
        x = nn.relu(Conv(self.filters, self.filter_size, name=f"{name}_first")(x))  # (1)
        for index in range(self.residual_units):
            settings = (self.filter_size, self.unit_convolutions, self.batch_norm, self.axis_name)
            x = ResidualUnit(*settings, name=f"{name}_unit_{index}")(x, train=train)  # (2)
        return Conv(self.outputs, self.filter_size, kernel_init=start, name=f"{name}_last")(nn.relu(x))
