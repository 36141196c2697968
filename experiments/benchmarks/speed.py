"""python experiments/benchmarks/speed.py --out FILE.json [--cases stdn ...] [--also PYTHON] [--quick]

stjax against PyTorch on the CPU, at the papers' sizes, on simulated data. The contenders of one case and
precision stay loaded and take turns, so that a machine whose speed drifts treats them alike. bfloat16 is
timed only on a processor that has instructions for it. For dgcn_307, allow 20 GB.
"""

import argparse
import contextlib
import itertools
import json
import os
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # Compilation is measured too.

import jax
import jax.numpy as jnp
from cases import CASES, predicted_windows, problem_of, write_case
from contest import Contender, torch_python

from stjax.forecasting.by_window import SHARING_WINDOWS
from stjax.runs import provenance
from stjax.training.step import initial_state
from stjax.workflows.sizing import forward_flops

Row = dict[str, Any]
PRECISIONS = ("float32", "bfloat16")
PHASES = ("train", "predict")
SECONDS_A_TURN = 1.0
# PyTorch gets the allocator that stjax's commands set up for themselves.
ALLOCATOR = (
    "MALLOC_ARENA_MAX=1",
    "MALLOC_MMAP_MAX_=0",
    "MALLOC_TRIM_THRESHOLD_=100000000000",
    "GLIBC_TUNABLES=glibc.malloc.hugetlb=1",
)


def product_gigaflops(precision: str, size: int = 2048) -> float:
    matrix = jnp.ones((size, size), precision)
    product, seconds = jax.jit(lambda a: jnp.dot(a, a, preferred_element_type=jnp.float32)), []
    for _ in range(6):
        started = time.perf_counter()
        product(matrix).block_until_ready()
        seconds.append(time.perf_counter() - started)
    return 2 * size**3 / statistics.median(seconds[1:]) / 1e9


def has_bfloat16() -> bool:
    """Without such instructions, PyTorch's autocast takes tens of times as long as float32."""
    flags = Path("/proc/cpuinfo")
    return flags.exists() and "bf16" in flags.read_text()


def take_turns(contenders: dict[str, Contender], phase: str, rounds: int) -> dict[str, Row]:
    first = {name: contender.time(phase)["seconds"] for name, contender in contenders.items()}  # It compiles.
    turns: dict[str, list[dict[str, float]]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            latest = turns[name][-1]["seconds"] if turns[name] else first[name]
            turns[name].append(contender.time(phase, max(round(SECONDS_A_TURN / latest), 1)))
    summary = {}
    for name, own in turns.items():
        seconds = [turn["seconds"] for turn in own]
        median = statistics.median(seconds)
        figures = {"median": median, "fastest": min(seconds), "slowest": max(seconds)}
        figures |= {"compile": max(first[name] - median, 0), "megabytes": own[-1]["megabytes"]}
        summary[name] = {key: round(value, 4) for key, value in figures.items()} | contenders[name].versions
    return summary


def consecutive_seconds(contender: Contender) -> float:
    """For one of many windows in a row, which can share their patches."""
    contender.time("evaluate")
    return round(contender.time("evaluate")["seconds"] / SHARING_WINDOWS, 4)


def benchmark(
    case: str, precision: str, folder: Path, pythons: list[str], arguments: argparse.Namespace
) -> Iterator[Row]:
    problem = problem_of(case)
    forecaster, model = problem.forecaster, problem.forecaster.model
    timeline = forecaster.timeline(problem.series)
    start = initial_state(model, timeline, forecaster.config.train, 0)
    write_case(problem, start.variables["params"], folder)
    predicted = predicted_windows(problem) * (model.task.places if model.needs().patches else 1)
    passes, flops = {"train": 3 * forecaster.batch_size, "predict": predicted}, forward_flops(model, timeline)

    modes = ["eager"] if arguments.quick else ["eager", "compiled"]
    twin = [str(torch_python()), "-m", "twins", "time", str(folder)]
    commands = {python: [python, "cases.py", case, precision] for python in pythons}
    commands |= {mode: ["env", *ALLOCATOR, *twin, mode, precision] for mode in modes}
    commands["default"] = [*twin, "eager", precision]  # PyTorch as it comes.
    with contextlib.ExitStack() as stack:
        contenders = {
            name: stack.enter_context(contextlib.closing(Contender(c))) for name, c in commands.items()
        }
        for phase in arguments.phases:
            timings = take_turns(contenders, phase, arguments.rounds)
            product = round(product_gigaflops(precision))
            peer = {mode: timings[mode] for mode in (*modes, "default")}
            for name in pythons:
                seconds, theirs = timings[name]["median"], min(own["median"] for own in peer.values())
                row: Row = {"model": forecaster.config.model.name, "case": case, "phase": phase}
                row |= {"precision": precision, "stjax_seconds": seconds, "torch_seconds": theirs}
                row |= {"ratio": theirs / seconds, "gigaflops": round(passes[phase] * flops / seconds / 1e9)}
                row |= {"product_gigaflops": product, "stjax": timings[name], "torch": peer}
                if phase == "predict" and model.needs().shares_steps:
                    row["consecutive_seconds"] = consecutive_seconds(contenders[name])
                yield row | {"cores": os.cpu_count(), "simulated": True, **provenance.maker()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--phases", nargs="+", choices=PHASES, default=PHASES)
    parser.add_argument("--precisions", nargs="+", choices=PRECISIONS, help="default: all that the CPU has")
    parser.add_argument("--rounds", type=int, choices=range(1, 100), metavar="N", default=5)
    parser.add_argument(
        "--quick", action="store_true", help="float32 alone, and PyTorch without torch.compile"
    )
    parser.add_argument("--also", nargs="+", default=[], metavar="PYTHON", help="other Pythons with stjax")
    arguments = parser.parse_args()
    if missing := [python for python in arguments.also if not shutil.which(python)]:
        parser.error(f"{missing[0]} is not a program. Give the path of a Python that has stjax installed.")
    usual = PRECISIONS if has_bfloat16() and not arguments.quick else ["float32"]
    precisions = arguments.precisions or usual
    if "bfloat16" in precisions and not has_bfloat16():
        parser.error("this processor is not known to have bfloat16 instructions. Give --precisions float32.")
    pythons = [sys.executable, *(str(Path(shutil.which(name) or "").absolute()) for name in arguments.also)]
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    for case, precision in itertools.product(arguments.cases, precisions):
        with tempfile.TemporaryDirectory(prefix="stjax-") as folder:
            os.environ["TORCHINDUCTOR_CACHE_DIR"] = str(Path(folder) / "compiled")
            for row in benchmark(case, precision, Path(folder), pythons, arguments):
                label = f"{case} {row['phase']} {precision}, {row['stjax']['library']}"
                print(f"{label}: {row['stjax_seconds']:.3f} s; PyTorch takes {row['ratio']:.2f} times that")
                rows.append(row)
        arguments.out.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")


if __name__ == "__main__":
    main()
