"""Our own network: attention over earlier days and years, free of scale and of place."""

from stjax.networks.analog.analogs import Calendar, Evidence
from stjax.networks.analog.network import QUANTILES, AnalogNetwork, Distribution

__all__ = ["QUANTILES", "AnalogNetwork", "Calendar", "Distribution", "Evidence"]
