"""The former place of these names, which are in ``options``."""

from metricwb.inputs.options import check_balance, with_atom_capacity, with_capacity

__all__ = ["check_balance", "with_atom_capacity", "with_capacity"]
