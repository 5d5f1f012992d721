"""The constraints on the loads. A *load* ``L[j, s]`` is the share of measure j that atom s takes.

:class:`Constraints` holds the user's options. For a support it builds a :class:`LoadSet`, the polytope of
feasible ``L``. Each kind of load set is a folder: ``equal/`` for the Wasserstein barycenter, in which all
measures have the same loads, and ``balanced/`` for loads that may differ by a bounded ratio. Other code uses
these two interfaces alone, and so never asks which kind it has.
"""

from metricwb.lp.constraints.load_set import LinearForm, LoadSet
from metricwb.lp.constraints.options import Capacity, Constraints

__all__ = ["Capacity", "Constraints", "LinearForm", "LoadSet"]
