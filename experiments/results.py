"""Records runs in results/, and writes docs/results.md from all that is there.

python experiments/results.py
python experiments/results.py --record NAME --config dgcn_pems08:tuned RUN [RUN ...]
python experiments/results.py --record NAME --reproduce "dgcn table-2 --data=pems08" runs/reproduce
"""

import argparse
import json
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RESULTS, PAGE = ROOT / "results", ROOT / "docs" / "results.md"

Record = dict[str, Any]


def _spread(record: Record, pick: Callable[[Record], float], digits: int = 2) -> str:
    values = [pick(run) for run in record["runs"]]
    deviation = f" ± {statistics.stdev(values):.{digits}f}" if len(values) > 1 else ""
    return f"{statistics.fmean(values):.{digits}f}{deviation}"


def _own_protocol(record: Record, digits: int) -> str:
    paper = record["runs"][0].get("paper_protocol", {})
    if "rmse" in paper:
        return _spread(record, lambda run: run["paper_protocol"]["rmse"], digits)
    by_channel = (
        _spread(record, lambda run, name=name: run["paper_protocol"]["channels"][name]["rmse"])  # type: ignore[misc]
        for name in paper.get("channels", {})
    )
    return " / ".join(by_channel)


def _validation_and_average(run: Record) -> tuple[float, float]:
    return run["validation"]["rmse"], run["validation"]["baselines"]["historical_average"]["rmse"]


def _read(name: str) -> Record:
    if not (file := RESULTS / f"{name}.json").exists():
        raise SystemExit(
            f"Error: the page was not written, because results/{file.name} doesn't exist. "
            f"Make it with --record {name}, or take its row out of results/index.json."
        )
    record: Record = json.loads(file.read_text(encoding="utf-8"))
    return record


def _flags(record: Record) -> str:
    name, colon, form = record["config"].partition(":")
    return " ".join([f"--config=configs/{name}.py{colon}{form}", *record["flags"]])


def _provenance(*records: Record) -> list[str]:
    """The seeds, the commits and the hardware, of records that were made together."""
    first, runs = records[0], [run for record in records for run in record["runs"]]
    makers = [maker for run in runs for maker in run["made_by"]]
    commits, hardware = (
        ", ".join(dict.fromkeys(maker[key] for maker in makers)) for key in ("commit", "hardware")
    )
    return [
        ", ".join(dict.fromkeys(str(run["seed"]) for run in runs)),
        commits + "†" * first.get("commit_added_record", False),
        ", ".join(filter(None, (hardware, first["note"], f"JAX {first['versions']['jax']}"))),
    ]


def _cells(record: Record) -> dict[str, str]:
    runs, first = record["runs"], record["runs"][0]
    digits, windows = 2 if first["test"]["rmse"] > 10 else 3, first["windows"]
    mean = {key: statistics.fmean(run[key] for run in runs) for key in ("epochs", "train_seconds")}
    thinned = windows["scored"] < windows["available"]
    return {
        "MAE": _spread(record, lambda run: run["test"]["mae"], digits),
        "RMSE": _spread(record, lambda run: run["test"]["rmse"], digits),
        "Paper's protocol": _own_protocol(record, digits),
        "Average / last": " / ".join(
            f"{first['baselines'][name]['rmse']:.{digits}f}" for name in ("historical_average", "last_value")
        ),
        "Validation / average": " / ".join(
            f"{statistics.fmean(scores):.{digits}f}"
            for scores in zip(*map(_validation_and_average, runs), strict=True)
        ),
        "Bias": f"{statistics.fmean(run['test']['bias'] for run in runs):+.{digits}f}",
        "Coverage": f"{statistics.fmean(run['test']['coverage'] for run in runs):.1%}",
        "Seeds": str(len(runs)),
        "Epochs": f"{mean['epochs']:.{2 if mean['epochs'] < 99 else 3}g}" if mean["epochs"] else "",
        "Minutes": f"{mean['train_seconds'] / 60:.1f}",
        "Windows": f"{windows['scored']:,} of {windows['available']:,}"
        if thinned
        else f"{windows['scored']:,}",
    }


def _rows_and_commands(section: Record) -> tuple[list[Record], list[list[str]]]:
    """A section lists a record for each row, or names the record of a whole table."""
    if "table" in section:
        table = _read(section["table"])
        rows = [
            {"name": name, "Published": record["published"], **_cells(record)}
            for name, record in table["rows"].items()
        ]
        return rows, [[section["title"], f"`{table['command']}`", *_provenance(*table["rows"].values())]]
    listed = [(row, _read(row["file"])) for row in section["rows"]]
    commands = [[row["name"], f"`{_flags(record)}`", *_provenance(record)] for row, record in listed]
    return [_cells(record) | row for row, record in listed], commands


def _table(rows: list[list[str]]) -> list[str]:
    heading, *body = (f"| {' | '.join(row)} |" for row in rows)
    return [heading, "|---" * len(rows[0]) + "|", *body, ""]


def _head_to_head(words: Record) -> list[str]:
    """What experiments/benchmarks/cities.py recorded."""
    found = _read("cities")
    cities, models = words["cities"], words["models"]

    def scores(model: str, kind: str) -> list[float]:
        return [found["scores"][city][model][kind] for city in cities]

    def over_chronos(model: str, kind: str) -> str:
        ours, theirs = (statistics.geometric_mean(scores(name, kind)) for name in (model, "chronos2"))
        return f"{ours / theirs:.3f}"

    def coverage(model: str, kind: str) -> str:
        shares = scores(model, kind)
        return f"{statistics.fmean(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})"

    overall = [["Model", "RMSE", "MAE", "Interval score", "Coverage", "Coverage when busy"]]
    by_city = [["Model", *cities.values()]]
    for model, name in models.items():
        errors = (over_chronos(model, kind) for kind in ("rmse", "mae", "interval"))
        overall.append([name, *errors, coverage(model, "coverage"), coverage(model, "busy_coverage")])
        by_city.append([name, *(f"{score:.3f}" for score in scores(model, "rmse"))])
    seconds = [found["seconds"][city] for city in cities]
    cost = [
        ["Measure", *cities.values()],
        ["Places", *(str(own["places"]) for own in seconds)],
        ["analog, seconds a forecast", *(f"{own['analog']:.3f}" for own in seconds)],
        ["Chronos-2, seconds a forecast", *(f"{own['chronos2']:.1f}" for own in seconds)],
        ["Times as fast", *(f"{own['chronos2'] / own['analog']:.0f}" for own in seconds)],
        ["Seconds for the default `fit`", *(f"{own:.0f}" for own in scores("analog", "fit_seconds"))],
    ]
    lines = [f"## {words['title']}", ""]
    for text, table in zip(words["before_tables"], (overall, by_city, cost), strict=True):
        lines += [*text, "", *_table(table)]
    return [
        *lines,
        f"The machine was {found['machine']}, with JAX {found['versions']['jax']}.",
        f"The [commit](#commands) was {found['commit']}.",
        *words["notes"],
        "",
    ]


def page() -> str:
    """results/index.json holds the page's words and the papers' figures; every other figure is a run's."""
    index = _read("index")
    lines = ["# Results", "", *index["introduction"], ""]
    commands = [["Row", "Config and flags", "Seeds", "Commit", "Hardware"]]
    lines += _head_to_head(index["cities"])
    for section in index["sections"]:
        found, own_commands = _rows_and_commands(section)
        rows = [["Run", *section["columns"]]]
        rows += [[row["name"], *(row.get(column, "") for column in section["columns"])] for row in found]
        commands += own_commands
        lines += [f"## {section['title']}", "", *_table(rows), *section["notes"], ""]
    lines += ["## Not run", "", *_table([["What", "Why", "Command"], *index["not_run"]])]
    lines += [
        "## Commands",
        "",
        "To repeat a row, run `python experiments/main.py` with its flags. Run it once for each seed, with",
        "`--config.seed=0`, `1` and so on, and a new `--workdir` each time. The flags suit today's configs.",
        "The commit is that of the code that ran. † marks a run that didn't store it, and gives the commit",
        "that added its record. A whole table has a `stjax reproduce` command, which you run as it stands.",
        "",
    ]
    return "\n".join([*lines, *_table(commands)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("runs", nargs="*", type=Path, metavar="RUN")
    parser.add_argument(
        "--record", metavar="NAME", help="writes results/NAME.json; list it in results/index.json"
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--config", help="the shipped config that the runs started from, with its form")
    source.add_argument("--reproduce", help="the arguments that stjax reproduce made a table with")
    parser.add_argument("--note", help="anything that bears on the times, such as a shared core")
    arguments = parser.parse_args()
    if any(given := (arguments.runs, arguments.record, arguments.config or arguments.reproduce)):
        if not all(given) or (arguments.reproduce and len(arguments.runs) > 1):
            parser.error("give --record, with --config and the runs' folders, or --reproduce and its folder")
        import records  # It loads JAX, which the page can do without.

        if arguments.reproduce:
            found = records.of_table(arguments.reproduce, arguments.runs[0], arguments.note)
        else:
            found = records.of_runs(arguments.config, arguments.runs, arguments.note)
        (RESULTS / f"{arguments.record}.json").write_text(
            json.dumps(found, indent=1) + "\n", encoding="utf-8"
        )
    PAGE.write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
