"""Populations from two patients, and a third patient placed on them, held against the publishers' gates."""

import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import metricwb as mwb

cells = pd.read_csv("data/hipc_yale_9x2000.csv.gz")
markers = ["CCR7", "CD4", "CD45RA", "CD3", "HLADR", "CD38", "CD8"]
known, new = cells.query("patient < 3"), cells.query("patient == 3")

found = {
    "k-means": pd.Series(KMeans(10, n_init=10, random_state=0).fit(known[markers]).predict(cells[markers]))
}
for options in ({"balance": 1}, {"balance": 0}, {"balance": 0, "outliers": 0.03}):
    result = mwb.barycenter(known, 10, group="patient", columns=markers, **options)
    both = result, result.assign(new, group="patient")
    name = ", ".join(f"{key} {value}" for key, value in options.items())
    found[name] = pd.concat([each.to_frame("points", index=True)["atom"] for each in both])

rows = {"the gates": {"gate 7 in patient 3": (new["gate"] == 7).mean()}}
for name, atoms in found.items():
    gates = pd.crosstab(atoms[known.index], known["gate"]).idxmax(axis=1)  # Each atom's commonest gate.
    rows[name] = {
        "gate 7 in patient 3": (atoms[new.index].map(gates) == 7).mean(),
        "adjusted Rand index": adjusted_rand_score(cells["gate"], atoms[cells.index]),
        "gates 5, 6 left out": (atoms[cells.index] == -1)[cells["gate"].isin([5, 6])].mean(),
    }
print(pd.DataFrame(rows).T.to_string(float_format="{:.2f}".format, na_rep=""))
