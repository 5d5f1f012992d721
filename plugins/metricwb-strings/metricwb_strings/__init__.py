"""Edit distance for metricwb."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

__all__ = ["Levenshtein"]


@dataclass(frozen=True)
class Levenshtein:
    """The fewest insertions, deletions and replacements of one character. Atoms are among the input strings.

    Example:
        >>> Levenshtein().pairwise(["kitten"], ["sitting"]).item()
        3.0
    """

    name = "levenshtein"
    symmetric = True
    is_metric = True

    def check_points(self, points: NDArray[Any]) -> NDArray[np.str_]:
        """Return a flat array of strings."""
        if points.shape[1:] not in ((), (1,)):
            raise ValueError(f"the points have shape {points.shape}; give one string a row")
        texts = points.ravel().tolist()
        for row, text in enumerate(texts):
            if not isinstance(text, str):
                raise ValueError(f"row {row} is {text!r}, not a string; convert it or drop it")
        return np.array(texts, dtype=str)

    def sample_points(self, count: int, rng: np.random.Generator) -> NDArray[np.str_]:
        """Return random short strings, for ``metricwb verify``."""
        return np.array(["".join(rng.choice(list("abcé"), rng.integers(8))) for _ in range(count)])

    def pairwise(self, x: NDArray[Any], y: NDArray[Any]) -> NDArray[np.float64]:
        """Return the distance between each string in ``x`` and each in ``y``."""
        from rapidfuzz import distance, process

        first, second = np.asarray(x).tolist(), np.asarray(y).tolist()
        return np.asarray(
            process.cdist(first, second, scorer=distance.Levenshtein.distance), dtype=np.float64
        )


@mwb.hookimpl
def metricwb_metrics() -> dict[str, Callable[..., Levenshtein]]:
    return {"levenshtein": Levenshtein}
