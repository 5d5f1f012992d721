"""Moving points onto a barycenter: `nearest(measure=)` against the fitted labels, and `transform`."""

from functools import partial

import numpy as np
import pandas as pd
from measuring import timed
from real_data import data_folder
from tables import _by_case, _span, markdown

import metricwb as mwb


def mapping(options):
    for seed in options.seeds:
        yield f"cells/{seed}/auto", partial(_on_cells, seed, 100 if options.quick else 1)


def _on_cells(seed, thinning):
    frame = pd.read_csv(data_folder() / "hipc_yale_9x2000.csv.gz")[::thinning]
    samples = [rows.loc[:, "CCR7":"CD8"].to_numpy() / 1000 for _, rows in frame.groupby("sample")]
    fit, rng = partial(mwb.barycenter, k=10, random_state=seed), np.random.default_rng(seed)
    result = fit(samples, outliers=0.05)
    agrees = [result.nearest(cells, measure=j) == result.labels[j] for j, cells in enumerate(samples)]
    seconds, _ = timed(partial(result.transform, rng.choice(samples[0], 1_000_000 // thinning), 0))

    cells, shift = samples[0], rng.normal(size=samples[0].shape[1])
    moves = fit([cells, cells + shift]).transform(cells, 0, residuals=True) - cells
    error = np.linalg.norm(moves - shift / 2, axis=1).max() / np.linalg.norm(shift)
    return {"agreement": np.concatenate(agrees).mean(), "seconds": seconds, "error": error}


def _table(own):
    (runs,) = _by_case(own).values()
    row = {
        "`nearest(measure=)` agrees with `labels`": _span(runs["auto agreement"], ".2%"),
        "`transform` of a million rows": _span(runs["auto seconds"], ".2f", " s"),
        "Worst error under a shift": f"{runs['auto error'].max():.0e}",
    }
    return {"mapping": markdown(row, [row.values()])}


TABLES = {mapping: _table}
