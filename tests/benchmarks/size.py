"""Memory and time as inputs grow, each case in a process of its own."""

import logging
import pickle
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import alone, resident, timed, warm_up, watched
from scipy.spatial.distance import cdist

import metricwb as mwb


def size(options):
    shrink = 100 if options.quick else 1
    job = partial if options.quick else partial(partial, alone)  # Starting a process takes seconds.
    growth = [n // shrink for n in (20_000, 200_000, 2_000_000)[: 2 if options.quick else 3]]
    yield "paper", job(_in_memory, [20_000 // shrink], 40, options.seed)
    yield "growth", job(_in_memory, growth, 10, options.seed)
    yield "bare", job(_bare_metric, [n // shrink for n in (2000, 6000, 20_000)], options.seed)
    yield "dask", job(_on_disk, 2_000_000 // shrink**2, options.seed)


def _in_memory(sizes, d, seed):
    warm_up()
    # Read later, it would include freed memory that the solve then uses again unseen.
    idle, rows = resident(), []
    for n in sizes:
        measures, centres = mwb.datasets.make_planted(10, n, d, 40, outliers=0.05, random_state=seed)
        fit = partial(mwb.barycenter, measures, 40, outliers=0.05)
        _, peak, result = watched(fit)
        seconds, _ = timed(fit, repeats=3)
        ratio = result.cost / mwb.fixed_support(measures, centres, outliers=0.05).cost
        row = {"points": 10 * n, "input": 80 * n * d, "seconds": seconds, "idle": idle, "peak": peak}
        rows.append(row | {"gap": result.weights_gap, "ratio": ratio})
        del measures, fit, result
    return rows


class _Counting:
    """A metric with nothing but distances."""

    def __init__(self):
        self.blocks = []

    def pairwise(self, x, y):
        self.blocks.append(len(x) * len(y))
        return cdist(x, y)


def _bare_metric(sizes, seed):
    rows = []
    for n in sizes:
        measures, centres = mwb.datasets.make_planted(5, n, 10, 20, outliers=0.05, random_state=seed)
        metric = _Counting()
        seconds, peak, result = watched(partial(mwb.barycenter, measures, 20, outliers=0.05, metric=metric))
        ratio = result.cost / mwb.fixed_support(measures, centres, outliers=0.05).cost
        rows.append(
            {"n": n, "seconds": seconds, "peak": peak, "distances": sum(metric.blocks), "ratio": ratio}
        )
    return rows


def _write(folder, n, seed):
    """Write twenty planted measures as .npy files. Returns the cost of the planted centres."""
    measures, centres = mwb.datasets.make_planted(20, n, 10, 40, outliers=0.05, random_state=seed)
    for j, points in enumerate(measures):
        for part, low in enumerate(range(0, n, 250_000)):
            np.save(Path(folder) / f"{j}-{part:04}.npy", points[low : low + 250_000])
    return mwb.fixed_support(measures, centres, outliers=0.05).cost


def _on_disk(n, seed):
    import dask.array as da
    from dask import delayed
    from distributed import Client, LocalCluster

    def opened(path):
        return da.from_delayed(delayed(np.load)(path), np.load(path, mmap_mode="r").shape, float)

    limit, received = 800_000_000, []
    with tempfile.TemporaryDirectory() as folder:
        reference = alone(_write, folder, n, seed)
        measures = [
            da.concatenate([*map(opened, sorted(Path(folder).glob(f"{j}-*.npy")))]) for j in range(20)
        ]
        warm_up()
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
            silence_logs=logging.ERROR,
        )
        with cluster, Client(cluster) as client:
            gather = client.gather

            def counted(*arguments, **keywords):
                gathered = gather(*arguments, **keywords)
                received.append(len(pickle.dumps(gathered)))
                return gathered

            client.gather = counted
            seconds, peak, result = watched(partial(mwb.barycenter, measures, 40, outliers=0.05))
    row = {"points": 20 * n, "disk": 1600 * n, "limit": 2 * limit, "seconds": seconds, "peak": peak}
    return row | {
        "received": sum(received),
        "passes": len(received),
        "gap": result.weights_gap,
        "ratio": result.cost / reference,
    }
