"""STID, Graph WaveNet, AGCRN and DCRNN. Like ours, they skip unread outputs.

Unlike ours, they multiply by the whole graph, and their GRUs compute every convolution of every step.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .common import Case, Twin, Weights, assign, load_layer, within

Convolution = Callable[[Tensor], Tensor]


class LastHour(Twin):
    period_days: tuple[int, ...] = ()

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.nodes, self.outputs = case.values.shape[1], len(case.targets)
        self.features = self.outputs + len(self.period_days)

    def inputs(self, origins: Tensor) -> Tensor:
        """[batch, time, node, feature]"""
        times = self.case.times(origins, "recent")
        values, slots = self.case.values[times][..., self.case.targets], self.case.arrays["slots"][times]
        periods = [days * self.case.settings["steps_per_day"] for days in self.period_days]
        clocks = [
            (slots % period / period)[..., None, None].expand(-1, -1, self.nodes, 1) for period in periods
        ]
        return torch.cat([values, *clocks], dim=-1)

    def walks(self) -> list[Tensor]:
        adjacency = self.case.arrays["adjacency"]
        return [F.normalize(edges, p=1, dim=1) for edges in (adjacency, adjacency.T)]

    def as_steps(self, x: Tensor) -> Tensor:
        """From [batch, node, step × target]."""
        return x.unflatten(-1, (self.case.horizon, -1)).transpose(1, 2)

    def loss(self, forecast: Tensor, truth: Tensor) -> Tensor:
        return F.l1_loss(forecast.float(), truth)


def diffuse(x: Tensor, graphs: Sequence[Tensor], steps: int) -> Tensor:
    """Nodes come first, so that each step is one large product."""
    terms = [x]
    for graph in graphs:
        for step in range(steps):
            terms.append((graph @ (terms[-1] if step else x).flatten(1)).view_as(x))
    return torch.cat(terms, dim=-1)


class STID(LastHour):
    period_days = (1, 7)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        width, layers = case.options["width"], case.options["layers"]
        self.series = nn.Linear(len(case.lags["recent"]) * self.features, width)
        self.node, self.time_of_day, self.weekday = (
            nn.Parameter(torch.empty(count, width))
            for count in (self.nodes, case.settings["steps_per_day"], 7)
        )
        self.hidden, self.residual = (
            nn.ModuleList(nn.Linear(4 * width, 4 * width) for _ in range(layers)) for _ in range(2)
        )
        self.regression = nn.Linear(4 * width, case.horizon * self.outputs)

    def forward(self, origins: Tensor, places: Tensor) -> Tensor:
        slot, per_day = self.case.arrays["slots"][origins - 1], len(self.time_of_day)
        series = self.series(self.inputs(origins).transpose(1, 2).flatten(2))
        identities = self.node, self.time_of_day[slot % per_day, None], self.weekday[slot // per_day, None]
        z = torch.cat([series, *(identity.expand_as(series) for identity in identities)], dim=-1)
        for hidden, residual in zip(self.hidden, self.residual, strict=True):
            z = z + residual(F.dropout(F.relu(hidden(z)), self.case.options["dropout"], self.training))
        return self.as_steps(self.regression(z))

    def load(self, weights: Weights) -> None:
        weights = within(weights, "network")
        for name, parameter in self.named_parameters(recurse=False):
            assign(parameter, weights[name])
        load_linear_layers(self, weights)


def load_linear_layers(module: nn.Module, weights: Weights) -> None:
    for name, layer in module.named_modules():
        if isinstance(layer, nn.Linear):
            load_layer(layer, weights, name.replace(".", "_"))


class GraphWaveNet(LastHour):
    period_days = (1,)

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        options, width = case.options, case.options["channels"]
        self.dilations = [2**layer for layer in range(options["layers"])] * options["blocks"]
        terms, count = 1 + 3 * options["diffusion_steps"], len(self.dilations)
        self.source, self.target = (
            nn.Parameter(torch.empty(self.nodes, options["embedding"])) for _ in range(2)
        )
        self.input = nn.Linear(self.features, width)
        self.time = nn.ModuleList(
            nn.ModuleDict({"conv": nn.Linear(2 * width, 2 * width)}) for _ in range(count)
        )
        self.graph = nn.ModuleList(nn.Linear(terms * width, width) for _ in range(count - 1))
        self.norm = nn.ModuleList(nn.BatchNorm1d(width) for _ in range(count - 1))
        self.skips = nn.Linear(count * width, options["skip_channels"])
        self.end = nn.Linear(options["skip_channels"], options["end_channels"])
        self.output = nn.Linear(options["end_channels"], case.horizon * self.outputs)

    def forward(self, origins: Tensor, places: Tensor) -> Tensor:
        options, x = (
            self.case.options,
            self.inputs(origins).permute(2, 1, 0, 3),
        )  # [node, time, batch, feature]
        graphs = [*self.walks(), F.softmax(F.relu(self.source @ self.target.T), dim=1)]
        x, skips = self.input(F.pad(x, (0, 0, 0, 0, 1 + sum(self.dilations) - x.shape[1], 0))), []
        for index, dilation in enumerate(self.dilations):
            taps = torch.cat([x[:, :-dilation], x[:, dilation:]], dim=-1)
            signal, gate = self.time[index]["conv"](taps).chunk(2, dim=-1)
            gated = torch.tanh(signal) * torch.sigmoid(gate)
            skips.append(gated[:, -1])
            if index < len(self.graph):
                mixed = self.graph[index](diffuse(gated, graphs, options["diffusion_steps"]))
                x = F.dropout(mixed, options["dropout"], self.training) + x[:, dilation:]
                x = self.norm[index](x.flatten(0, 2)).view_as(x)
        x = F.relu(self.end(F.relu(self.skips(torch.cat(skips, dim=-1)))))
        return self.as_steps(self.output(x).transpose(0, 1))

    def load(self, weights: Weights) -> None:
        weights = {name.replace("/conv/", "_conv/"): w for name, w in within(weights, "network").items()}
        assign(self.source, weights["source"])
        assign(self.target, weights["target"])
        load_linear_layers(self, weights)
        for index, norm in enumerate(self.norm):
            assign(norm.weight, weights[f"norm_{index}/scale"])
            assign(norm.bias, weights[f"norm_{index}/bias"])


def gru_step(
    x: Tensor, state: Tensor, of_input: Convolution, gates: Convolution, candidate: Convolution
) -> Tensor:
    gate_drive, candidate_drive = of_input(x).split(2 * state.shape[-1], dim=-1)
    reset, update = torch.sigmoid(gate_drive + gates(state)).chunk(2, dim=-1)
    proposed = torch.tanh(candidate_drive + candidate(reset * state))
    return proposed + update * (state - proposed)


class Recurrent(LastHour):
    """Its weights keep stjax's names and shapes."""

    def load(self, weights: Weights) -> None:
        self.weights = nn.ParameterDict({name: w.clone() for name, w in within(weights, "network").items()})

    def zeros(self, x: Tensor) -> list[Tensor]:
        return [x.new_zeros(*x.shape[1:3], self.case.options["units"])] * self.case.options["layers"]

    def advance(
        self, x: Tensor, states: list[Tensor], layers: Sequence[Sequence[Convolution]]
    ) -> list[Tensor]:
        return [x := gru_step(x, state, *layer) for state, layer in zip(states, layers, strict=True)]


class AGCRN(Recurrent):
    def forward(self, origins: Tensor, places: Tensor) -> Tensor:
        embedding, x = self.weights["embedding"], self.inputs(origins).permute(1, 2, 0, 3).contiguous()
        graph = F.softmax(F.relu(embedding @ embedding.T), dim=1)

        def convolution(layer: int, name: str) -> Convolution:
            own = torch.einsum("nd,dcf->ncf", embedding, self.weights[f"gru_{layer}/{name}"])
            if name != "input":
                return lambda x: torch.bmm(diffuse(x, [graph], 1), own)
            bias = (embedding @ self.weights[f"gru_{layer}/bias"])[:, None]
            return lambda x: torch.baddbmm(bias, diffuse(x, [graph], 1), own)

        states = self.zeros(x)
        layers = [[convolution(layer, name) for name in PARTS] for layer in range(len(states))]
        for frame in x:
            states = self.advance(frame, states, layers)
        output = states[-1] @ self.weights["output/kernel"] + self.weights["output/bias"]
        return self.as_steps(output.transpose(0, 1))


PARTS = ("input", "gates", "candidate")


class DCRNN(Recurrent):
    """It samples as at the start of training, where the decoder is nearly always fed the truth."""

    period_days = (1,)

    def forward(self, origins: Tensor, places: Tensor) -> Tensor:
        options, walks = self.case.options, self.walks()
        x = self.inputs(origins).permute(1, 2, 0, 3).contiguous()

        def convolution(scope: str, name: str) -> Convolution:
            kernel, bias = self.weights[f"{scope}/{name}"], self.weights[f"{scope}/bias"]
            bias = bias if name == "input" else None
            return lambda x: F.linear(diffuse(x, walks, options["diffusion_steps"]), kernel.T, bias)

        states = self.zeros(x)
        encoder, decoder = (
            [[convolution(f"{stack}_{layer}", name) for name in PARTS] for layer in range(len(states))]
            for stack in ("encoder", "decoder")
        )
        for frame in x:
            states = self.advance(frame, states, encoder)
        fed, forecasts, decay = x.new_zeros(*x.shape[1:3], self.outputs), [], options["sampling_decay"]
        for truth in self.truth(origins, places).permute(1, 2, 0, 3).contiguous():
            states = self.advance(fed, states, decoder)
            forecasts.append(states[-1] @ self.weights["output_kernel"] + self.weights["output_bias"])
            is_taught = torch.rand(()) < self.training * decay / (decay + 1)
            fed = torch.where(is_taught, truth, forecasts[-1])
        return torch.stack(forecasts).permute(2, 0, 1, 3)
