"""Records runs in results/, and writes docs/results.md and results/README.md from all that is there.

python experiments/results.py
python experiments/results.py --record NAME --config dgcn_pems08:tuned RUN [RUN ...]
python experiments/results.py --record NAME --reproduce "dgcn table-2 --data=pems08" runs/reproduce
"""

import argparse
import json
import statistics
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "results"
ERRORS = {"rmse": "RMSE", "mae": "MAE", "interval": "Interval score"}
UNTRAINED = "analog_untrained"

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


def _read(name: str, command: str = "") -> Record:
    if not (file := RESULTS / f"{name}.json").exists():
        raise SystemExit(
            f"Error: the page was not written, because results/{file.name} doesn't exist. "
            f"Make it with {command or f'--record {name}, or take its row out of results/index.json'}."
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
        "Average": f"{first['baselines']['historical_average']['rmse']:.{digits}f}",
        "Average / last": " / ".join(
            f"{first['baselines'][name]['rmse']:.{digits}f}" for name in ("historical_average", "last_value")
        ),
        "Validation / average": " / ".join(
            f"{statistics.fmean(scores):.{digits}f}"
            for scores in zip(*map(_validation_and_average, runs), strict=True)
        ),
        "Coverage": f"{statistics.fmean(run['test']['coverage'] for run in runs):.1%}",
        "Epochs": format(mean["epochs"], ".2g" if mean["epochs"] < 99 else ",.0f") if mean["epochs"] else "",
        "Minutes": f"{mean['train_seconds'] / 60:.1f}",
        "Windows": f"{windows['scored']:,} of {windows['available']:,}"
        if thinned
        else f"{windows['scored']:,}",
    }


def _share(record: Record, other: Record) -> str:
    ours, theirs = (statistics.fmean(run["test"]["rmse"] for run in own["runs"]) for own in (record, other))
    return f"{ours / theirs:.2f}"


def _section(section: Record) -> list[str]:
    """A section lists a record for each row, or names the record of a whole table.

    A row that is `against` another record is scored, for its paper, as a share of that one's RMSE.
    """
    rows = []
    if "table" in section:
        for name, record in _read(section["table"])["rows"].items():
            rows.append(_cells(record) | {"name": name, "Published": record["published"]})
    for row in section.get("rows", []):
        record = _read(row["file"])
        share = {"Paper's protocol": _share(record, _read(row["against"]))} if "against" in row else {}
        rows.append(_cells(record) | share | row)
    body = [[row["name"], *(row.get(column, "") for column in section["columns"])] for row in rows]
    table = _table([["Run", *section["columns"]], *body])
    return [f"## {section['title']}", "", *table, *section["notes"], ""]


def _commands(section: Record) -> list[str]:
    if "table" in section:
        table = _read(section["table"])
        rows = [["all", f"`{table['command']}`", *_provenance(*table["rows"].values())]]
    else:
        records = [(row["name"], _read(row["file"])) for row in section["rows"]]
        rows = [[name, f"`{_flags(record)}`", *_provenance(record)] for name, record in records]
    heading = ["Row", "Config and flags", "Seeds", "Commit", "Hardware"]
    return [f"### {section['title']}", "", *_table([heading, *rows])]


def _table(rows: list[list[str]]) -> list[str]:
    heading, *body = (f"| {' | '.join(row)} |" for row in rows)
    return [heading, "|---" * len(rows[0]) + "|", *body, ""]


def _by_weights(name: str) -> dict[str, Record]:
    """What a script in experiments/benchmarks recorded, for each of analog's weights, the newest first."""
    if "weights" not in (record := _read(name, f"experiments/benchmarks/{name}.py FOLDER --record")):
        raise SystemExit(f"Error: results/{name}.json is of an older protocol. Record it again.")
    return dict(sorted(record["weights"].items(), reverse=True))


def _over_chronos(scores: Iterable[Record], model: str) -> list[float]:
    """The geometric means, over these cities, of the three errors as shares of Chronos-2's."""
    shares = [[own[model][kind] / own["chronos2"][kind] for kind in ERRORS] for own in scores]
    return [statistics.geometric_mean(column) for column in zip(*shares, strict=True)]


def _head_to_head(words: Record, cities: Mapping[str, str]) -> list[str]:
    (weights, found), *_ = _by_weights("cities").items()
    scores, rows = found["scores"], [["Cities", "Model", *ERRORS.values(), "Coverage", "Coverage when busy"]]
    for group, members in words["groups"].items():
        own = [scores[city] for city in members]
        for model, name in words["models"].items():
            if all(model in each for each in own):
                shares = ([each[model][kind] for each in own] for kind in ("coverage", "busy_coverage"))
                coverages = (
                    f"{statistics.fmean(all_):.0%} ({min(all_):.0%}–{max(all_):.0%})" for all_ in shares
                )
                errors = (f"{share:.3f}" for share in _over_chronos(own, model))
                rows.append([group, name.format(weights=weights), *errors, *coverages])
    new = {city: own for city, own in scores.items() if "†" not in cities[city]}
    maes = {cities[city]: _over_chronos([own], UNTRAINED)[1] for city, own in new.items()}
    (_, best), *_, (_, worst) = sorted((mae, f"{mae:.2f} in {city}") for city, mae in maes.items())
    rmse, mae, interval = _over_chronos(new.values(), UNTRAINED)
    findings = [
        f"On the {len(new)} cities that it was never pretrained on, {weights} with no training has "
        f"{rmse:.2f} of Chronos-2's RMSE, {mae:.2f} of its MAE and {interval:.2f} of its interval score.",
        f"Its MAE is lower in {sum(share < 1 for share in maes.values())} of them, "
        f"and runs from {best} to {worst}.",
    ]
    if timed := found["seconds"].values():
        ours, gains = [own["analog"] for own in timed], [own["chronos2"] / own["analog"] for own in timed]
        findings.append(
            f"Once loaded, it forecasts a whole city in {min(ours):.2f} to {max(ours):.2f} seconds on "
            f"{found['hardware']}, which is {min(gains):,.0f} to {max(gains):,.0f} times as fast as "
            f"Chronos-2, whose time is scaled up from {found['places']} places."
        )
    method = [line.format(**found) for line in words["method"]]
    return _benchmark(words | {"method": method}, rows, findings)


def _each_city(cities: Mapping[str, str]) -> list[str]:
    (weights, found), *_ = _by_weights("cities").items()
    rows = [["City", *ERRORS.values(), "Coverage"]]
    for city, own in found["scores"].items():
        errors = (f"{share:.3f}" for share in _over_chronos([own], UNTRAINED))
        rows.append([cities[city], *errors, f"{own[UNTRAINED]['coverage']:.0%}"])
    method = (
        f"These are the errors of {weights} with no training, over Chronos-2's. † was partly pretrained on."
    )
    return _benchmark({"title": "Each city against Chronos-2", "method": [method]}, rows)


def _madrid(words: Record) -> list[str]:
    (weights, found), *_ = _by_weights("madrid").items()
    rows, shares = [["Task", "Horizon", "Seasonal naive", "Chronos-2, published", weights]], []
    for task, own in found["scores"].items():
        errors = (f"{own[model]:.3f}" for model in ("seasonal_naive", "published_chronos2", "analog"))
        rows.append([task, str(own["horizon"]), *errors])
        shares.append(own["analog"] / own["published_chronos2"])
    finding = (
        f"{weights} is ahead on {sum(share < 1 for share in shares)} of the {len(shares)} tasks, with "
        f"{statistics.geometric_mean(shares):.2f} of Chronos-2's published error as a geometric mean."
    )
    return _benchmark(words, rows, [finding])


def _cases(name: str, words: Record, cities: Mapping[str, str]) -> list[str]:
    """A row for each case, and a column for each of the weights. `words` has the patterns of their cells."""
    recorded, cells = _by_weights(name), dict[tuple[str, str], dict[str, str]]()
    for weights, found in recorded.items():
        for own in found["scores"]:
            case = cities[own["city"]], words["case"].format(**own)
            cells.setdefault(case, {})[weights] = words["cell"].format(**own)
    rows = [[*case, *(own.get(weights, "") for weights in recorded)] for case, own in cells.items()]
    means = (statistics.geometric_mean(own["mae"] for own in found["scores"]) for found in recorded.values())
    rows.append(["Geometric mean", "", *(f"{mean:.2f}" for mean in means)])
    return _benchmark(words, [["City", words["case_heading"], *recorded], *rows])


def _benchmark(words: Record, rows: list[list[str]], findings: Iterable[str] = ()) -> list[str]:
    after = [*findings, *words.get("notes", [])]
    return [f"## {words['title']}", "", *words["method"], "", *_table(rows), *after, *[""] * bool(after)]


def _benchmarks_provenance() -> list[str]:
    rows = [
        [f"`{name}.py`", weights, found["commit"], f"{found['hardware']}, JAX {found['jax']}"]
        for name in ("cities", "madrid", "year_ahead", "weather")
        for weights, found in _by_weights(name).items()
    ]
    return [
        "### Benchmarks on real cities",
        "",
        *_table([["Script", "Weights", "Commit", "Hardware"], *rows]),
    ]


def pages() -> dict[str, str]:
    """results/index.json holds the pages' words and the papers' figures; every other figure is a run's."""
    index = _read("index")
    manual = ["# Results", "", *index["introduction"], ""]
    cities = index["city_names"]
    manual += [*_head_to_head(index["cities"], cities), *_madrid(index["madrid"])]
    manual += [line for name in ("year_ahead", "weather") for line in _cases(name, index[name], cities)]
    manual += [line for section in index["sections"] for line in _section(section)]
    manual += [*index["closing"], ""]
    records = ["# Recorded runs", "", *index["records_introduction"], "", *_each_city(cities)]
    records += [line for section in index["records_sections"] for line in _section(section)]
    records += [
        "## Commands",
        "",
        "To repeat a row, run `python experiments/main.py` with its flags. Run it once for each seed, with",
        "`--config.seed=0`, `1` and so on, and a new `--workdir` each time. The flags suit today's configs.",
        "The commit is that of the code that ran. † marks a run that didn't store it, and gives the commit",
        "that added its record. A whole table has a `stjax reproduce` command, which you run as it stands.",
        "",
        *_benchmarks_provenance(),
    ]
    for section in index["sections"] + index["records_sections"]:
        records += _commands(section)
    return {"docs/results.md": "\n".join(manual), "results/README.md": "\n".join(records)}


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
    for path, text in pages().items():
        (ROOT / path).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
