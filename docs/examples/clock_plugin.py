"""A complete plugin: the distance between times of day."""

import numpy as np

import metricwb as mwb


class Clock:
    def __init__(self, period=24):
        self.period = period

    def pairwise(self, x, y):
        gaps = np.abs(np.subtract.outer(np.ravel(x), np.ravel(y), dtype=float)) % self.period
        return np.minimum(gaps, self.period - gaps)

    def sample_points(self, count, rng):  # Optional: it tells the checks what points look like.
        return rng.uniform(0, self.period, count)


@mwb.hookimpl
def metricwb_metrics():
    return {"clock": Clock}
