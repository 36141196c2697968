"""Every config key with its default, and how a config is found, changed, checked and compared."""

import ast
import functools
import importlib.util
import inspect
import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict
from ml_collections.config_dict import placeholder

from stjax.errors import StjaxError, unknown
from stjax.forecasting.protocols import PROTOCOLS, STANDARD_STEPS
from stjax.layers.precision import PRECISIONS
from stjax.models import default_options, model_class
from stjax.training.optimisers import check_optimiser
from stjax.training.step import LOSSES
from stjax.windows.scaling import SCALINGS


def base_config(model: str, data: str) -> ConfigDict:
    """Returns the default config for a model and a dataset, which a config file then changes.

    Each key is explained in docs/config.md.

    Args:
        model: The name of a model, such as "dgcn".
        data: The name of a dataset, or "files" to read `data.path`.
    """
    config = ConfigDict()
    config.seed = 0
    config.horizon = 1
    config.lead = 1
    config.rollout = False
    config.model = _model_section(model)
    config.data = {
        "name": data,
        "path": placeholder(str),
        "options": {},
        "since": placeholder(str),
        "targets": (),
        "protocol": "plain",
        "scaling": placeholder(str),
        "weather_is_forecast": True,
        "link_map_columns": placeholder(int),
        "hours": (),
        "weather_forecast": placeholder(str),
        "weather_forecast_for": (),
    }
    config.train = {
        "batch_size": placeholder(int),
        "optimiser": "adamw",
        "learning_rate": 1e-3,
        "schedule": "exponential",
        "decay": 1.0,
        "milestones": (),
        "plateau": 50,
        "weight_decay": 0.0,
        "epsilon": 1e-8,
        "clip_norm": placeholder(float),
        "loss": "own",
        "epochs": 100,
        "min_epochs": 0,
        "refit_epochs": 0,
        "refit_rate": 1.0,
        "refit_statistics": False,
        "final_share": 0.0,
        "max_steps": placeholder(int),
        "max_minutes": placeholder(float),
        "validations": placeholder(int),
        "patience": placeholder(int),
        "select_by": "rmse",
        "precision": "float32",
        "deterministic": False,
        "checkpoint_seconds": 30.0,
    }
    config.eval = {"max_windows": placeholder(int), "save_predictions": False, "interval": 0.8}
    return config.lock()


def standard_config(model: str, data: str) -> ConfigDict:
    """Returns `base_config` under the standard protocol, with what the published trainings for it share."""
    config = base_config(model, data)
    config.horizon = STANDARD_STEPS
    config.data.protocol = "standard"
    config.train.update(batch_size=64, optimiser="adam", loss="masked_mae", select_by="mae")
    return config


def _model_section(name: str) -> ConfigDict:
    return ConfigDict({"name": name, **default_options(name)})


def default_keys(model: str) -> set[str]:
    return set(flatten(_model_section(model), "model."))


def shorten(config: ConfigDict, *, steps: int, learning_rate: float, windows: int | None = 120) -> None:
    """Replaces the config's schedule with a short cosine one, as the `:quick` configs do.

    Args:
        config: The config to change in place.
        steps: The number of training steps.
        learning_rate: The highest rate of the schedule.
        windows: How many windows to score in validation and in the test. `None` scores all of them.
    """
    config.train.update(max_steps=steps, learning_rate=learning_rate, schedule="cosine", clip_norm=1.0)
    config.train.update(validations=4, patience=None, min_epochs=0, refit_epochs=0)
    config.eval.max_windows = windows


def tune(config: ConfigDict, *, steps: int, learning_rate: float, validations: int = 5) -> None:
    """Replaces a paper's schedule with a cosine one that scores every window, as the `:tuned` configs do."""
    shorten(config, steps=steps, learning_rate=learning_rate, windows=None)
    config.train.validations = validations


def fit_to_time(config: ConfigDict, minutes: float) -> None:
    """Gives the config the training settings of `stjax fit`, with a schedule that ends after `minutes`."""
    config.train.update(max_minutes=minutes, schedule="cosine", learning_rate=3e-3, weight_decay=0.05)
    config.train.update(clip_norm=1.0, epochs=100, validations=10)


def adapt_in_time(config: ConfigDict, minutes: float) -> None:
    """Does what `fit_to_time` does for a pretrained model, with the gentler settings that suit one."""
    fit_to_time(config, minutes)
    override(config, model_class(config.model.name).recipe.settings)


def shipped_folder() -> Path:
    package = Path(__file__).parent
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def files_in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}


def load_config(name: str, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Loads a config.

    Args:
        name: The name of a shipped config, or the path of a config file. Add `:quick` for its short form,
            or `:tuned` for our own settings for a paper's model.
        overrides: Keys to change, such as `{"train.max_steps": 100}`.
    """
    path, form = split_form(name)
    config = call_file(path, "config", shipped_folder(), form)
    if not isinstance(config, ConfigDict):
        raise StjaxError(f"get_config() in {path} must return a config. Start from stjax.config.base_config.")
    return override(config, overrides or {})


def call_file(path: Path, kind: str, shipped: Path, form: str = "") -> Any:
    """Calls `get_config` or `get_sweep` in the file at `path`, or in the shipped one of that name."""
    if not path.is_file():
        if path.stem not in files_in(shipped) or len(path.parts) > 1:
            raise unknown(kind, str(path), files_in(shipped))
        path = files_in(shipped)[path.stem]
    spec = importlib.util.spec_from_file_location(f"stjax_{kind}_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise StjaxError(f"{path} is not a Python file. A {kind} is a .py file with a get_{kind}().")
    module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
        function = getattr(module, f"get_{kind}")
        forms = getattr(module, "FORMS", ("quick",)) if inspect.signature(function).parameters else ()
        if form and form not in forms:
            others = f", or use :{' or :'.join(forms)}" if forms else ""
            raise StjaxError(f"{path} has no form :{form}. Leave it out{others}.")
        return function(form) if form else function()
    except (AttributeError, ImportError, KeyError, NameError, SyntaxError, TypeError) as error:
        raise StjaxError(f"The {kind} {path} failed: {error}. Compare it with a shipped one.") from error


def split_form(name: str) -> tuple[Path, str]:
    path, colon, form = name.rpartition(":")
    return (Path(path), form) if colon and form.isidentifier() else (Path(name), "")


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> ConfigDict:
    """Sets dotted keys in place. Text is read as the key's type."""
    name = overrides.get("model.name", config.model.name)
    if name != config.model.name:
        config.model = _model_section(name).lock()
    if overrides.get("data.name", config.data.name) != config.data.name:
        config.data.update(path=None)
        config.data.options = ConfigDict()
    # So that a number of steps is reproducible whatever the config's time.
    if "train.max_steps" in overrides:
        config.train.max_minutes = None
    for key, value in overrides.items():
        if key.startswith("data.options."):
            with config.unlocked():
                config.data.options[key.removeprefix("data.options.")] = literal(value)
            continue
        if key not in flatten(config):
            section = key.rpartition(".")[0]
            nearby = [known for known in flatten(config) if _is_near(known, section)]
            raise unknown("config key", key, nearby or flatten(config))
        *path, leaf = key.split(".")
        section = functools.reduce(operator.getitem, path, config)
        section[leaf] = _as_type(key, value, section.get_type(leaf))
    return config


def _is_near(key: str, section: str) -> bool:
    return key.startswith(f"{section}.") if section else "." not in key


def literal(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return ast.literal_eval(value.capitalize() if value.lower() in ("true", "false", "none") else value)
    except (ValueError, SyntaxError):
        return value


def _as_type(key: str, given: Any, kind: Any) -> Any:
    value = literal(given)
    if value is None and key in _OPTIONAL:
        return None
    if kind is str:
        return str(given)
    if kind is tuple:
        if isinstance(value, str):
            return tuple(part.strip() for part in value.strip("()[]").split(",") if part.strip())
        return tuple(value) if isinstance(value, list | tuple) else (value,)
    if type(value) is kind or (kind is float and type(value) is int):
        return float(value) if kind is float else value
    wanted = {int: "a whole number", float: "a number", bool: "true or false"}.get(kind, kind.__name__)
    raise StjaxError(f"{key} must be {wanted}, not {given!r}.")


def flatten(config: ConfigDict | Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, ConfigDict | Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = tuple(value) if isinstance(value, list) else value
    return flat


# By model: options that older runs lack, at the value that keeps their forecasts where the default would not.
_BEFORE_IT_WAS_AN_OPTION: dict[str, dict[str, Any]] = {"chronos2": {"model.covariates": False}}


def restore_config(stored: Mapping[str, Any]) -> ConfigDict:
    """A stored config over today's defaults, so that a key added since then has a value."""
    name = stored["model"]["name"]
    settings = _BEFORE_IT_WAS_AN_OPTION.get(name, {}) | flatten(stored)
    return override(base_config(name, stored["data"]["name"]), settings)


def differences(old: ConfigDict, new: ConfigDict) -> list[str]:
    before, after = flatten(old), flatten(new)
    keys = ["model.name"] if old.model.name != new.model.name else sorted(before | after)
    return [
        f"{key} was {before.get(key)!r}, is {after.get(key)!r}"
        for key in keys
        if before.get(key) != after.get(key)
    ]


_POSITIVE = {"horizon", "lead", "data.link_map_columns", "eval.max_windows"}
_POSITIVE |= {f"train.{key}" for key in ("batch_size", "learning_rate", "decay", "clip_norm", "epochs")}
_POSITIVE |= {f"train.{key}" for key in ("max_steps", "validations", "patience")}
_POSITIVE |= {f"train.{key}" for key in ("plateau", "epsilon", "refit_rate")}
_NOT_NEGATIVE = {"seed", "train.weight_decay", "train.refit_epochs", "train.checkpoint_seconds"}
_NOT_NEGATIVE |= {"train.max_minutes", "train.min_epochs"}
_CHOICES = {
    "data.protocol": PROTOCOLS,
    "data.scaling": SCALINGS,
    "train.schedule": ("exponential", "cosine", "milestones", "plateau"),
    "train.loss": LOSSES,
    "train.select_by": ("rmse", "mae"),
    "train.precision": PRECISIONS,
}
_OPTIONAL = {key for key, value in flatten(base_config("historical_average", "")).items() if value is None}


def check(config: ConfigDict) -> None:
    for key, value in flatten(config).items():
        if value is None:
            continue
        if key in _POSITIVE and not value > 0:
            raise StjaxError(f"{key} is {value}, but it must be above 0.")
        if key in _NOT_NEGATIVE and not value >= 0:
            raise StjaxError(f"{key} is {value}, but it must be 0 or more.")
        if key in _CHOICES and value not in _CHOICES[key]:
            raise unknown(key, value, _CHOICES[key])
    check_optimiser(config.train.optimiser)
    if not all(type(epoch) is int and epoch > 0 for epoch in config.train.milestones):
        raise StjaxError(
            f"train.milestones is {config.train.milestones}, but it must be epochs, such as 1,50,80."
        )
    if not 0 <= config.train.final_share < 1:
        raise StjaxError(
            f"train.final_share is {config.train.final_share}, but it must be from 0 to below 1."
        )
    if config.train.final_share and config.train.refit_epochs:
        raise StjaxError(
            "train.final_share and train.refit_epochs each end the training. Set one of them to 0."
        )
    if config.data.protocol == "standard" and (config.horizon, config.lead) != (STANDARD_STEPS, 1):
        raise StjaxError(
            f"data.protocol=standard scores the next {STANDARD_STEPS} steps, but horizon is {config.horizon} "
            f"and lead is {config.lead}. Set horizon={STANDARD_STEPS} and lead=1, or choose another protocol."
        )
    hours = config.data.hours
    if hours and not (len(hours) == 2 and {*hours} <= {*range(25)} and hours[0] < hours[1]):
        raise StjaxError(f"data.hours is {hours}, but it must be a first and an end hour, such as 6,23.")
    if not 0 < config.eval.interval < 1:
        raise StjaxError(f"eval.interval is {config.eval.interval}, but it must be a share, such as 0.8.")
