"""The typical days of Italy's power demand, from four sources that each have a fault of their own."""

import numpy as np
import pandas as pd

import metricwb as mwb

table = pd.read_csv("data/ItalyPowerDemand.csv.gz")
rng = np.random.default_rng(0)
days = rng.permutation(table.pivot(index="series", columns="step", values="x0").to_numpy())
sources = dict(
    zip(["spiking", "dropping out", "inverted", "noisy"], days[:400].reshape(4, 100, 24), strict=True)
)

# The first five days of each source are spoilt.
sources["spiking"][np.arange(5), rng.integers(24, size=5)] += 8
sources["dropping out"][:5, 10:16] = -5
sources["inverted"][:5] *= -2
sources["noisy"][:5] += rng.normal(scale=2, size=(5, 24))

for outliers in (0, 0.05):
    result = mwb.barycenter(sources, k=3, outliers=outliers, metric="dtw")
    caught = sum((labels[:5] < 0).sum() for labels in result.labels)
    unseen = mwb.fixed_support([days[400:]], result.support, metric="dtw").cost
    print(f"outliers={outliers}: {caught} of 20 faults left out; the other 696 days cost {unseen:.2f}")

mwb.plots.plot_summary(result).savefig("power-demand.png", dpi=90)
