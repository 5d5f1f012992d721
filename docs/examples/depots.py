"""Three new depots beside four that exist, on the Minnesota roads, under four patterns of demand."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

import metricwb as mwb

edges = pd.read_csv("data/minnesota_edges.csv")
nodes = pd.read_csv("data/minnesota_nodes.csv")
roads = mwb.metrics.Graph.from_edges(edges["source"], edges["target"], edges["length_km"])
places = nodes[["longitude", "latitude"]].to_numpy()

towns = {
    "Minneapolis": (-93.27, 44.98),
    "Duluth": (-92.10, 46.79),
    "Mankato": (-94.00, 44.16),
    "Moorhead": (-96.77, 46.87),
}
existing = [np.linalg.norm(places - place, axis=1).argmin() for place in towns.values()]
candidates = nodes["node"][nodes["label"].str.startswith("MN", na=False)]  # The named junctions.

# The demand is made up: some at every junction, and in three scenarios more within reach of one town.
scenarios = {"even demand": mwb.Measure(nodes["node"])}
for town, drive in zip(towns, roads.pairwise(existing[:3], nodes["node"]), strict=False):
    scenarios[f"{town} grows"] = mwb.Measure(nodes["node"], 1 + 5 * np.exp(-drive / 60))

problem = {"metric": roads, "power": 1, "outliers": (0.02, 0.2)}
today = mwb.fixed_support(scenarios, existing, **problem)
plan = mwb.barycenter(scenarios, k=7, keep=existing, sites=candidates, weight_limits=(0, 0.25), **problem)

new = nodes["label"][plan.support[len(existing) :]].str.removeprefix("MN").str.strip().str.title()
names = [*towns, *(f"new: {name}" for name in new)]
print(pd.DataFrame({"capacity": plan.weights}, names).round(2))
drives = pd.DataFrame({"km today": today.measure_costs, "km planned": plan.measure_costs}, plan.names)
print((drives / 0.98).round(1))  # A cost is that of the 98% of demand that is served.

figure, axes = plt.subplots(2, 2, figsize=(9, 10), layout="constrained")
colours = plt.get_cmap("tab10")([0, 1, 2, 4, 5, 6, 9, 3])  # The last, red, is for the label -1.
for scenario, ax in enumerate(axes.flat):
    demand, labels = plan.measures[scenario].weights, plan.labels[scenario]
    ax.add_collection(LineCollection(places[edges[["source", "target"]].to_numpy()], color="0.8", lw=0.5))
    ax.scatter(*places.T, c=colours[labels], s=25_000 * demand, lw=0, alpha=0.7, zorder=2)
    for atom, served in enumerate(plan.plans[scenario].sum(axis=0)):
        shape = "square" if atom < len(existing) else "circle"
        box = {"boxstyle": shape, "fc": "white", "ec": colours[atom], "lw": 2}
        ax.text(*places[plan.support[atom]], f"{100 * served:.0f}", ha="center", va="center", bbox=box)
    ax.set(title=plan.names[scenario], aspect=1.45)
    ax.axis("off")
figure.supxlabel(
    "Dots: demand, red if unserved. Squares: existing depots. Circles: new ones. Numbers: % served."
)
figure.savefig("depots.png", dpi=90)
