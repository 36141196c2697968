from stjax.training.checkpoints import load_weights
from tests.support import flat, tiny_config


def small(settings=None):
    """13 steps an epoch on `sensors(days=6)`."""
    lean = {
        "model.period": 0,
        "model.trend": 0,
        "model.residual_units": 0,
        "train.max_steps": None,
        "train.epochs": 4,
    }
    return tiny_config("st_resnet", lean | (settings or {}))


def weights(run):
    return flat(load_weights(run.path / "checkpoints"))
