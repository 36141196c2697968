"""The one stage that decides whether a reading is a measurement.

A series keeps its readings as they were observed. `judge` gives each a status, and the rest follows from it:
what a model may read, what may be scored, what can't be forecast, and estimates for what is missing.
"""

from stjax.data.cleaning.estimates import Cleaned, Estimates, estimates
from stjax.data.cleaning.judge import judge
from stjax.data.cleaning.measurements import for_models, held_out_from, sound, without_hindsight
from stjax.data.cleaning.quantities import holds_sums, quantities
from stjax.data.cleaning.status import Fault, Status, faults
from stjax.data.cleaning.subtotals import subtotals
from stjax.data.cleaning.support import unsupported

__all__ = [
    "Cleaned",
    "Estimates",
    "Fault",
    "Status",
    "estimates",
    "faults",
    "for_models",
    "held_out_from",
    "holds_sums",
    "judge",
    "quantities",
    "sound",
    "subtotals",
    "unsupported",
    "without_hindsight",
]
