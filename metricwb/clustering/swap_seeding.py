"""The former path of two names in ``swaps.py``. Pickles of ``SwapSeeding`` use it."""

from metricwb.clustering.swaps import SwapSeeding
from metricwb.clustering.swaps import seed_by_swaps as seed

__all__ = ["SwapSeeding", "seed"]
