"""`stjax backtest`: models compared on the end of a user's own data."""

from pathlib import Path
from typing import Annotated, Any

from stjax.cli.forecast import Groups, Per
from stjax.cli.prepare import Files, with_read_options
from stjax.cli.runs import HORIZON
from stjax.cli.terminal import option, split_overrides
from stjax.errors import StjaxError

MODELS = "Default: analog,recent_average, and last_week,lightgbm or (for seasons) last_year."


@with_read_options
def backtest(
    files: Files,
    out: Annotated[Path, option("DIR", "A folder for the scores, forecasts and report.")],
    models: Annotated[list[str] | None, option("NAME,...", MODELS)] = None,
    folds: Annotated[int, option("N", "How many periods to test on.")] = 3,
    horizon: Annotated[str | None, option("12|3h", HORIZON)] = None,
    per: Per = None,
    groups: Groups = None,
    minutes: Annotated[float, option("M", "Training for each model in each fold.")] = 1.0,
    *,
    reading: dict[str, Any],
) -> None:
    """Compare models on the end of your data, and write a report. Any --config.KEY=VALUE is passed on."""
    from stjax.cli import display
    from stjax.forecasting.questions.asking import Questions
    from stjax.models import model_names
    from stjax.training import devices
    from stjax.workflows.backtest.backtest import FILES, compare
    from stjax.workflows.backtest.report import verdict

    files, settings = split_overrides(files)
    if strays := [word for word in files if word in model_names() and not Path(word).exists()]:
        raise StjaxError(f"{strays[0]} is a model, not a file. Put commas between models: --models a,b.")
    asked = Questions(per=per, groups=groups)
    devices.cache_on_disk()
    with display.progress_bar(resumes=False) as watch:
        compared = compare(files, out, models, folds, horizon, minutes, settings, watch, reading, asked)
    for channel, part in compared.errors.parts.items():
        display.show_ranking(part.series.label + f", {channel}" * bool(channel), part.ranking.to_dicts())
    display.say(verdict(compared.errors))
    display.show_paths(
        dict(zip(("Scores", "Forecasts", "Report"), (out / name for name in FILES), strict=True))
    )
