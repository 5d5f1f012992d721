"""The constraints on the loads. A *load* ``L[j, s]`` is the mass of measure j that atom s takes.

:class:`Constraints` holds the user's options. For a support it builds a :class:`LoadSet`, the polytope of
feasible ``L``. Each kind of load set is a folder: ``equal/`` for the Wasserstein barycenter, in which all
measures have the same loads, and ``balanced/`` for loads that may differ by a bounded ratio. Other code uses
these interfaces alone, and so never asks which kind it has.

A folder supplies the polytope (``polytope.py``), its variables in the interior-point method (``barrier.py``),
its step in Newton's method (``newton_step.py``), and its :class:`Consensus`, the projection that the search's
ADMM needs (``consensus.py``). A new kind is such a folder, and a branch in each of the three methods of
``Constraints`` that choose one: ``load_set``, ``if_open`` and ``consensus``. It also adds its words to
``messages.py``, and its violations to ``misses.py``.

``limits.py`` holds the weight limits, and ``one_atom.py`` relaxes any load set to one atom, for the bounds.
"""

from metricwb.lp.constraints.load_set import Consensus, LinearForm, LoadSet
from metricwb.lp.constraints.options import Capacity, Constraints

__all__ = ["Capacity", "Consensus", "Constraints", "LinearForm", "LoadSet"]
