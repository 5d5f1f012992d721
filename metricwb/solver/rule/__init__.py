"""The rule that ties the measures together. A *load* is the share of one measure that one atom takes.

:class:`Rule` holds the options. On a support it permits :class:`EqualLoads` or :class:`BalancedLoads`, which
give the solvers and the search a projection, the term of the dual value, and rows for an LP.
"""

from metricwb.solver.rule.balanced import BalancedLoads
from metricwb.solver.rule.equal import EqualLoads
from metricwb.solver.rule.options import Capacity, PermittedLoads, Rule

__all__ = ["BalancedLoads", "Capacity", "EqualLoads", "PermittedLoads", "Rule"]
