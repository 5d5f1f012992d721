"""The whole algorithm: a problem gets a support, the support gets its weights, and both make the result.

The k-sparse Wasserstein barycenter with outliers (Yang and Ding, 2024) has two nested parts::

    minimise over supports S of at most k atoms:   cost(S) = the optimum of the outlier LP on S

The outer part is NP-hard, as it contains k-means. A *method* (``methods/``) proposes S, and may miss the best
one. The inner part is a linear program (``lp/program.py``), which is solved exactly and with a certificate,
whichever method proposed S. In the paper's own algorithm, ``methods/clustered.py``, the proposals are the
centres that a *clusterer* finds in each measure. The default method is the local search in ``search/``.
"""

from dataclasses import replace

import numpy as np

from metricwb.base.arrays import Points
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Method, Proposal, solution_of
from metricwb.engine.results import answer
from metricwb.engine.verification import checked_proposal, with_valid_claims
from metricwb.engine.weights import solve
from metricwb.problem import Problem
from metricwb.result import Result


def barycenter(
    problem: Problem, k: int, method: Method, name: str, clusterer: Clusterer | None, rng: np.random.Generator
) -> Result:
    """Return the result of the method with this name."""
    proposed = method.propose(problem, k, clusterer=clusterer, rng=rng)
    return result_of(problem, k, proposed, method, name)


def result_of(
    problem: Problem, k: int, proposed: Points | Proposal, method: Method | None, name: str
) -> Result:
    """Check a proposed support, solve its weights, and keep those of its claims that hold."""
    proposal = checked_proposal(problem, k, proposed, name)
    posed = problem if proposal.outliers is None else replace(problem, outliers=proposal.outliers)
    problem.report("weights", 0.9)
    solution = solution_of(posed, proposal)
    result = answer(posed, proposal.support, solution, name)
    return with_valid_claims(problem, result, proposal, method)


def fixed_support(problem: Problem, support: Points) -> Result:
    """Return the result of the inner part alone. It keeps every atom, even at the weight 0."""
    problem.constraints.require_feasible(len(support))
    problem.report("solving the weights", 0.0)
    return answer(problem, support, solve(problem, support), "fixed-support", keep_empty=True)
