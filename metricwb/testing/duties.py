"""Two ways to show that a clusterer or a method neglects something, without demanding a factor of it.

A heuristic may end in a poor local optimum, so one costly answer is no fault. It is one if every seed fails:

- on a *planted* case, whose optimum is tiny beside the cost of any answer that neglects the duty; or
- on a *comparison*, in which the plugin itself answers the question better when it is asked another one,
  such as that with half the budget, another power, or the outliers already removed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from metricwb.base.arrays import Points
from metricwb.base.wording import abridged

Case = TypeVar("Case")

_SEEDS = range(24)  # Tuned: a sound plugin is done at its first good answer.
_FEW_SEEDS = range(6)  # Tuned: if the answers under these agree, no other seed is tried.


@dataclass(frozen=True)
class Comparison(Generic[Case]):
    """A case, and another question whose answer must not solve that case better by more than the factor.

    ``duty`` and ``change`` are words for the message: what is neglected, and how the other question differs.
    """

    duty: str
    case: Case
    change: str
    other: Case
    factor: float = 1.05


@dataclass(frozen=True)
class Examiner(Generic[Case]):
    """Holds one plugin to its duties.

    Attributes:
        kind: "clusterer" or "method".
        answer: The plugin's atoms for a case and a seed, or None if it refuses the case.
        cost: The cost of any atoms in a case.
    """

    kind: str
    answer: Callable[[Case, int], Points | None]
    cost: Callable[[Case, Points], float]

    def planted_fault(self, duty: str, allowed: float, case: Case) -> str | None:
        """Require a cost of at most ``allowed`` under some seed."""
        best = self._best(case, allowed)
        if best is None or best[0] <= allowed:
            return None
        return (
            f"the {self.kind} {duty}: its best answer under any seed tried, {abridged(best[1])}, costs "
            f"{best[0]:.6g}, where less than {allowed:.6g} is due\n  for {case}"
        )

    def comparison_fault(self, comparison: Comparison[Case]) -> str | None:
        """Require that some answer to the case is nearly as good as most answers to the other question."""
        case, duty, change = comparison.case, comparison.duty, comparison.change
        rivals = [self.answer(comparison.other, seed) for seed in _SEEDS[:3]]
        priced = [(self.cost(case, atoms), atoms) for atoms in rivals if atoms is not None]
        if len(priced) < len(rivals):
            return None
        rival_cost, rival = sorted(priced, key=lambda pair: pair[0])[1]
        allowed = comparison.factor * rival_cost + float(np.finfo(np.float32).eps)
        best = self._best(case, allowed)
        if best is None or best[0] <= allowed:
            return None
        return (
            f"the {self.kind} {duty}: its best answer under any seed tried, {abridged(best[1])}, costs "
            f"{best[0]:.6g}, but {change} it gives {abridged(rival)}, which costs {rival_cost:.6g}\n"
            f"  for {case}"
        )

    def never_changes(self, pairs: list[tuple[Case, Case]]) -> bool:
        """Tell whether the two cases of every pair get the same answer under every seed."""
        for first, second in pairs:
            for seed in _FEW_SEEDS:
                answers = self.answer(first, seed), self.answer(second, seed)
                if answers[0] is None or answers[1] is None or not are_same(answers[0], answers[1]):
                    return False
        return True

    def _best(self, case: Case, enough: float) -> tuple[float, Points] | None:
        """Try seeds until an answer costs at most ``enough``. Return None if the case is refused."""
        best, earlier, has_varied = None, None, False
        for seed in _SEEDS:
            if (atoms := self.answer(case, seed)) is None:
                return None
            cost = self.cost(case, atoms)
            if best is None or cost < best[0]:
                best = cost, atoms
            has_varied |= earlier is not None and not are_same(earlier, atoms)
            earlier = atoms
            if cost <= enough or (seed >= _FEW_SEEDS[-1] and not has_varied):
                break
        return best


def are_same(first: Points, second: Points) -> bool:
    """Tell whether two arrays of atoms agree but for rounding."""
    if first.shape != second.shape:
        return False
    if first.dtype.kind == "f" and second.dtype.kind == "f":
        return bool(np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True))
    return all(np.array_equal(one, other) for one, other in zip(first, second, strict=True))
