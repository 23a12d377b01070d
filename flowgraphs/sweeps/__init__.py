"""Monte Carlo sweeps over a flowgraph's keys, and the figures that are made of them."""

from .sweeping import sweep
from .tables import write_csv

__all__ = ["sweep", "write_csv"]
