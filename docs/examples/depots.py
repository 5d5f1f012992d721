# needs: data
"""Eight depots on the Minnesota roads, with capacities that suit four patterns of demand."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

import metricwb as mwb

edges = pd.read_csv("data/minnesota_edges.csv")
nodes = pd.read_csv("data/minnesota_nodes.csv")
roads = mwb.metrics.Graph.from_edges(edges["source"], edges["target"], edges["length_km"])

# The demand is made up: some at every junction, and in three scenarios more within reach of one town.
places = nodes[["longitude", "latitude"]].to_numpy()
scenarios = {"even": mwb.Measure(nodes["node"])}
for name, town in {
    "Minneapolis": (-93.27, 44.98),
    "Duluth": (-92.1, 46.79),
    "Mankato": (-94.0, 44.16),
}.items():
    junction = np.linalg.norm(places - town, axis=1).argmin()
    drive = roads.pairwise([junction], nodes["node"])[0]
    scenarios[name] = mwb.Measure(nodes["node"], 1 + 3 * np.exp(-drive / 60))

result = mwb.barycenter(scenarios, k=8, outliers=0.02, metric=roads, power=1)
served = result.weights.sum()
print(f"mean drive {result.cost / served:.1f} km")
print(pd.Series(result.measure_costs / served, result.names).round(1).to_string())

figure, axes = plt.subplots(1, 4, figsize=(10, 3.1), layout="constrained")
for ax, name, labels in zip(axes, result.names, result.labels, strict=True):
    ax.add_collection(LineCollection(places[edges[["source", "target"]].to_numpy()], color="0.8", lw=0.5))
    colours = plt.get_cmap("tab10")([0, 1, 2, 3, 4, 5, 6, 9])
    ax.scatter(*places[labels >= 0].T, c=colours[labels[labels >= 0]], s=4, lw=0, zorder=2)
    ax.scatter(*places[labels < 0].T, c="black", marker="x", s=7, lw=0.6, zorder=2)
    ax.scatter(*places[result.support].T, c="white", s=500 * result.weights, ec="black", zorder=3)
    ax.set(title=name, aspect=1.45)
    ax.axis("off")
figure.savefig("depots.png", dpi=80)
