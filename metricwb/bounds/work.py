"""What a bound may spend, and what distances cost. Work is counted in nanoseconds of one core, never timed,
so that the bound does not depend on the machine's speed.
"""

from metricwb.problem import Problem

# All tuned, for one bound at effort 1.
_WORK = 3e10
_WORK_A_POINT = 3e7  # Small problems get less.
_MOST_HELD = 2e8  # Costs in memory, of 4 bytes each.


def budget(points: int, effort: float) -> float:
    """Return the work that one bound may spend on so many points."""
    return effort * min(_WORK, _WORK_A_POINT * (points + 20))


def table_budget(effort: float) -> float:
    """Return the work that may be spent on distances."""
    return effort * _WORK


def most_held(effort: float) -> float:
    """Return how many costs may be held in memory."""
    return _MOST_HELD * effort


def table_work(problem: Problem, sites: int, points: int) -> float:
    """Return the work of measuring so many points against so many sites."""
    pair, search = _unit_work(problem)
    return sites * points * pair + min(sites, points) * search


def affordable_points(problem: Problem, sites: int, work: float) -> float:
    """Return how many points can be measured against so many sites."""
    pair, search = _unit_work(problem)
    return max(work / (sites * pair + search), (work - sites * search) / (sites * pair))


def affordable_square(problem: Problem, work: float) -> float:
    """Return how many points can be measured against each other."""
    pair, search = _unit_work(problem)
    return float(((search**2 + 4 * pair * work) ** 0.5 - search) / (2 * pair))


def _unit_work(problem: Problem) -> tuple[float, float]:
    """Return the work of a distance and of a search. A graph searches from each node of the shorter side."""
    pair = problem.cost.geometry.work(problem.measures[0].points)
    return pair, float(getattr(problem.metric, "search_work", 0.0))
