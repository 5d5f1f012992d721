# needs: data
"""One set of cell populations for nine flow cytometry samples."""

import matplotlib.pyplot as plt
import pandas as pd

import metricwb as mwb

cells = pd.read_csv("data/hipc_yale_9x2000.csv.gz")
markers = ["CCR7", "CD4", "CD45RA", "CD3", "HLADR", "CD38", "CD8"]

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharex=True, sharey=True, layout="constrained")
for ax, outliers in zip(axes, [0.03, (0.03, 0.6)], strict=True):
    result = mwb.barycenter(cells, k=12, outliers=outliers, group="sample", columns=markers)
    kept = cells.assign(atom=result.to_frame("points")["atom"]).query("atom >= 0")
    agree = pd.crosstab(kept["atom"], kept["gate"]).max(axis=1).sum() / len(kept)
    print(f"outliers={outliers}: {agree:.0%} of the kept cells are in their atom's commonest gate")
    mwb.plots.plot_result(result, columns=["CD4", "CD8"], ax=ax).set_title(f"outliers={outliers}")
axes[0].get_legend().remove()
figure.savefig("cytometry.png", dpi=80)

shares = pd.crosstab(kept["atom"], kept["sample"], normalize="columns")
print(shares.loc[result.to_frame().nlargest(3, "weight").index].round(2))
