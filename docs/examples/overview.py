"""Three noisy samples of five clusters, summarised without and with an outlier budget."""

import matplotlib.pyplot as plt
import numpy as np

import metricwb as mwb

rng = np.random.default_rng(1)
centres = np.repeat([[-3, 0], [-1, 2.5], [0, -1.5], [2, 1], [3.5, -1.5]], [90, 60, 50, 55, 30], axis=0)
samples = {}
for name in ("sample A", "sample B", "sample C"):
    clusters = rng.normal(centres + rng.normal(0, 0.25, 2), 0.4)
    samples[name] = np.vstack([clusters, rng.uniform([-6, -5], [14, 8], (25, 2))])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), sharex=True, sharey=True, layout="constrained")
for ax, outliers in ((left, 0.0), (right, 0.08)):
    mwb.plots.plot_result(mwb.barycenter(samples, k=5, outliers=outliers), ax=ax)
    ax.set(xlabel="", ylabel="", xticks=[], yticks=[])
left.get_legend().remove()
figure.savefig("overview.png", dpi=110)
