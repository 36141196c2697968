"""DGCN as a model: what it reads of a series. The network and its paper are in `stjax.networks.dgcn`."""

import flax.linen as nn

from stjax import networks
from stjax.data.graph import adjacency
from stjax.data.lags import Lags, recent
from stjax.models.base import Model, Prediction, register
from stjax.models.recipe import Recipe
from stjax.networks.dgcn import BLOCK_ENDS, OUTPUT_LAYERS, SAMPLINGS, VARIANTS
from stjax.windows.batch import Batch


@register("dgcn")
class DGCN(Model):
    """Reads the times being forecast in earlier weeks and days, then the recent past."""

    variant: str = "dgcn"  # Or the paper's DGCN_R, _Mask, _Res and _GAT: "r", "mask", "res", "gat".
    weeks: int = 2
    days: int = 1
    recent_horizons: int = 2  # The recent past, in multiples of the horizon.
    channels: int = 64
    blocks: int = 2
    order: int = 3
    heads: int = 4
    dropout: float = 0.5
    sampling: str = "strided"  # The defaults are the authors' program's. The paper has "consecutive",
    block_end: str = "layer_norm"  # "batch_norm",
    normalise_logits: bool = True  # and False.
    least_row_sum: float = 0.5
    output_layer: str = "periodic"  # Or our "dense".

    geometry = "graph"
    recipe = Recipe(
        settings={"train.batch_size": 8, "model.dropout": 0.0},
        sizes=(
            {},
            {"channels": 32},
            {"channels": 16, "recent_horizons": 1},
            {"channels": 8, "recent_horizons": 1, "blocks": 1},
        ),
        periodic=("weeks", "days"),
    )

    @nn.nowrap
    def lags(self) -> dict[str, Lags]:
        weekly = {f"week_{week}": self.task.weeks_ago(week) for week in range(self.weeks, 0, -1)}
        daily = {f"day_{day}": self.task.days_ago(day) for day in range(self.days, 0, -1)}
        periodic = {} if self.variant == "r" else weekly | daily
        return periodic | {"recent": recent(self.recent_horizons * self.task.horizon)}

    @nn.compact
    def __call__(self, batch: Batch, *, train: bool) -> Prediction:
        task, names = self.task, tuple(self.lags())
        network = networks.DGCN(
            horizon=task.horizon,
            outputs=len(task.targets),
            variant=self.variant,
            channels=self.channels,
            blocks=self.blocks,
            order=self.order,
            heads=self.heads,
            dropout=self.dropout,
            period_names=names,
            sampling=self.sampling,
            block_end=self.block_end,
            normalise_logits=self.normalise_logits,
            least_row_sum=self.least_row_sum,
            output_layer=self.output_layer,
        )
        nn.share_scope(self, network)  # Stored runs have the network's parameters at the top level.
        laplacian = networks.scaled_laplacian(adjacency(task.graph, task.places))
        return network([batch.windows[name].values for name in names], laplacian, train=train)

    @nn.nowrap
    def check(self) -> None:
        self.require_one_of("variant", VARIANTS)
        self.require_one_of("sampling", SAMPLINGS)
        self.require_one_of("block_end", BLOCK_ENDS)
        self.require_one_of("output_layer", OUTPUT_LAYERS)
        self.require_at_least(0, "weeks", "days", "least_row_sum")
        self.require_at_least(1, "recent_horizons", "channels", "blocks", "order", "heads")
        self.require(self.channels % self.heads == 0, "channels", f"a multiple of model.heads ({self.heads})")
        self.require_share("dropout")
