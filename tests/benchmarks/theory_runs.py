"""The runs behind docs/methods.md and docs/certificates.md.

python tests/benchmarks/theory_runs.py [RUN ...]
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import metricwb as mwb
from metricwb.methods import Coreset, Net

sys.path.insert(0, str(Path(__file__).parents[1]))
DATA = Path(os.environ.get("METRICWB_DATA", Path(__file__).parents[3] / "shared" / "data"))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def compare(measures, k, methods, **options):
    """Print the bound, then each method's cost against it."""
    bound, seconds = timed(mwb.lower_bound, measures, k, **options)
    print(f"  lower bound {bound:.5g} in {seconds:.1f} s")
    for method in ["auto", *methods]:
        result, seconds = timed(mwb.barycenter, measures, k, method=method, **options)
        ratio = f"{result.cost / bound:.4f}" if bound else "unknown"
        print(
            f"  {method}: cost {result.cost:.5g}, {len(result.support)} atoms, ratio {ratio}, {seconds:.1f} s"
        )


def threes():
    data = np.load(DATA / "mnist_1000.npz")
    images = data["images"][data["labels"] == 3][:10].reshape(-1, 28, 28)
    return [mwb.Measure(np.argwhere(image), image[image > 0]) for image in images]


def tiny():
    """Coreset against the exact optimum over free atoms, at five scales."""
    from theory_cases import tiny_euclidean

    for grid in ("adaptive", "anchors"):
        for scale in (1e-4, 1e-2, 1, 1e2, 1e4):
            ratios = []
            for seed in range(20):
                case, optimum = tiny_euclidean(seed, scale)
                method = Coreset(0.1, relax=True, grid=grid)
                ratios.append(
                    mwb.barycenter(case.measures, case.k, method=method, **case.options).cost / optimum
                )
            print(f"  {grid} grid, scale {scale:g}: worst of {len(ratios)} ratios {max(ratios):.4f}")


def finite():
    """lower_bound, Exact and Net against the MILP on the seeded finite instances."""
    from finite_instances import SEEDS, instance, optimum

    rows = []
    for seed in SEEDS:
        case = instance(seed)
        row = {"lower_bound": mwb.lower_bound(case.measures, case.k, **case.options)}
        row["Exact"] = mwb.barycenter(case.measures, case.k, method="exact", **case.options).cost
        for scale in (1e-4, 1, 1e4):
            options = {**case.options, "metric": mwb.metrics.Precomputed(scale * case.distances)}
            net = mwb.barycenter(case.measures, case.k, method=Net(0.1, relax=True), **options)
            row[f"Net at scale {scale:g}"] = net.cost / scale**case.power
        rows.append(pd.Series(row) / optimum(seed))
    print(f"  over the optimum, on {len(rows)} instances")
    print(pd.DataFrame(rows).agg(["min", "median", "max"]).T.round(9).to_string())


def digits():
    """Ten MNIST threes, k=40."""
    compare(threes(), 40, [Coreset(0.1, relax=True), Coreset(0.1)], outliers=0.02)


def digits_anchors():
    """Ten MNIST threes, k=40, on the anchors' grids."""
    compare(threes(), 40, [Coreset(0.1, relax=True, grid="anchors")], outliers=0.02)


def large_supports():
    """The exact weights of ten MNIST threes on a grid."""
    for side in (28, 100):
        grid = np.stack(np.meshgrid(*[np.linspace(0, 27, side)] * 2), axis=-1).reshape(-1, 2)
        result, seconds = timed(mwb.fixed_support, threes(), grid, outliers=0.02)
        print(f"  {len(grid)} atoms: cost {result.cost:.5g}, gap {result.weights_gap:.0e}, {seconds:.1f} s")


def roads():
    """Five scenarios of 300 random junctions on the Minnesota roads, k=12, power 1."""
    edges = pd.read_csv(DATA / "minnesota_edges.csv")
    graph = mwb.metrics.Graph.from_edges(edges["source"], edges["target"], edges["length_km"])
    rng = np.random.default_rng(0)
    scenarios = [rng.choice(graph.sites(), 300, replace=False) for _ in range(5)]
    print(f"  doubling dimension {mwb.doubling_dimension(graph.sites(), metric=graph):.1f}")
    compare(scenarios, 12, [Net(0.1, relax=True), Net(0.1)], outliers=0.05, metric=graph, power=1)


def manifold():
    """Three measures of 500 points on a curved surface in 100 dimensions, k=10."""
    rng = np.random.default_rng(0)
    waves, phases = rng.normal(size=(2, 100)), rng.uniform(0, 2 * np.pi, 100)
    measures = [np.sin((rng.random((500, 2)) + 0.05 * shift) @ waves + phases) for shift in range(3)]
    print(f"  doubling dimension {mwb.doubling_dimension(np.vstack(measures)):.1f}")
    compare(measures, 10, [Net(0.1, relax=True), Net(0.1)], outliers=0.05)


def free_atoms():
    """How the bound fades with dimension and size: five Gaussian mixtures, k=10."""
    for dimension, size in [(2, 300), (3, 100), (10, 300), (2, 20_000), (40, 20_000)]:
        rng = np.random.default_rng(0)
        measures = [
            rng.normal(size=(size, dimension)) + 3 * rng.integers(5, size=(size, 1)) for _ in range(5)
        ]
        print(f" {size} points a measure in dimension {dimension}")
        compare(measures, 10, [], outliers=0.05)


RUNS = [tiny, finite, digits, digits_anchors, large_supports, roads, manifold, free_atoms]


def main():
    runs = {run.__name__: run for run in RUNS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", help=f"any of {', '.join(runs)}; all by default")
    names = parser.parse_args().runs or list(runs)
    if unknown := set(names) - set(runs):
        parser.error(f"unknown runs: {', '.join(sorted(unknown))}")
    warm_up = list(np.random.default_rng(0).normal(size=(2, 40, 2)))
    for method in ("coreset", "net"):
        mwb.barycenter(warm_up, 3, outliers=0.1, method=method)
    for name in names:
        print(f"{name}: {runs[name].__doc__}", flush=True)
        runs[name]()


if __name__ == "__main__":
    main()
