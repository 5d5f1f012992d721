"""Run the benchmarks, and print their tables. Finished jobs are kept, so a run resumes where it stopped."""

import argparse
import importlib
import json
import re
import sys
import time
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parents[1]))

import any_metric
import certificates
import exact_weights
import finite_sets
import guarantees
import quality
import shapes
import size
import speed
import steadiness
import tables
from measuring import warm_up

SECTIONS = {
    section.__name__: section
    for section in (
        shapes.workloads,
        exact_weights.exact_weights,
        finite_sets.finite_sets,
        certificates.certificates,
        certificates.optima,
        any_metric.abilities,
        any_metric.charts,
        shapes.peers,
        shapes.small,
        steadiness.spread,
        steadiness.neighbour,
        quality.planted,
        quality.real,
        quality.finite,
        guarantees.guarantees,
        speed.speed,
        size.size,
    )
}
# A module named bench_*.py brings its own sections. Its TABLES maps each to the function that lays out its
# results, and its draw(results, docs), if it has one, makes its pictures.
MODULES = [importlib.import_module(path.stem) for path in sorted(Path(__file__).parent.glob("bench_*.py"))]
LAYOUTS = {section.__name__: layout for module in MODULES for section, layout in module.TABLES.items()}
SECTIONS |= {section.__name__: section for module in MODULES for section in module.TABLES}
_OPTIONAL = "/release", "/fasterpam", "/peer"  # Tables are made without these jobs too.


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the jobs whose names match this pattern, e.g. ^speed")
    parser.add_argument("--again", action="store_true", help="run finished jobs again")
    parser.add_argument("--appendix", action="store_true", help="all 560 planted cells, not the main 56")
    parser.add_argument("--quick", action="store_true", help="tiny inputs, to see that everything runs")
    parser.add_argument(
        "--seed", dest="seeds", type=int, nargs="+", default=[0], help="most sections use only the first"
    )
    parser.add_argument("--list", action="store_true", help="name the jobs that would run, and stop")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="where results are kept")
    parser.add_argument("--docs", type=Path, help="the docs folder, to rewrite its tables and plot")
    options = parser.parse_args()
    options.seed = options.seeds[0]

    options.out.mkdir(parents=True, exist_ok=True)
    log = options.out / f"{'quick' if options.quick else 'full'}-{options.seed}.jsonl"
    log.touch()
    done = dict(map(json.loads, log.read_text().splitlines()))
    jobs = {f"{title}/{name}": job for title, section in SECTIONS.items() for name, job in section(options)}
    due = [name for name in jobs if re.search(options.only, name) and (options.again or name not in done)]
    if options.list:
        print(*due, sep="\n")
        return
    if due:
        warm_up()
    for name in due:
        began, done[name] = time.monotonic(), jobs[name]()
        print(f"{time.monotonic() - began:6.1f} s", name, done[name], file=sys.stderr, flush=True)
        with log.open("a") as file:
            print(json.dumps([name, done[name]]), file=file)

    unfinished = {name.split("/")[0] for name in jobs if name not in done and not name.endswith(_OPTIONAL)}
    results = {name: done[name] for name in jobs if name in done and name.split("/")[0] not in unfinished}
    made = tables.make(results, LAYOUTS)
    print("\n\n".join(made.values()))
    if options.docs:
        tables.publish(made, results, options.docs)
        for module in MODULES:
            if hasattr(module, "draw"):
                module.draw(results, options.docs)


if __name__ == "__main__":
    main()
