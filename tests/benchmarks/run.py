"""Run the benchmarks, and print their tables. Finished jobs are kept, so a run resumes where it stopped.

Each module bench_*.py has TABLES, which maps its *sections* to their *layouts*. A section takes the options
of the command line, and yields (name, job) pairs. A job returns measurements that suit JSON. A layout takes
those by name, and returns Markdown tables by name. The module's draw(results, docs), if any, makes pictures.
"""

import argparse
import importlib
import json
import re
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parents[1]))

import tables

_FIRST = "bench_plain", "bench_small", "bench_cliffs"  # As in docs/benchmarks.md.
_OPTIONAL = "/release", "/peer"  # Tables are made without these jobs too.


def parser():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="run the jobs whose names match this pattern, e.g. ^calls")
    parser.add_argument("--again", action="store_true", help="run finished jobs again")
    parser.add_argument("--quick", action="store_true", help="tiny inputs, to see that everything runs")
    parser.add_argument(
        "--seed", dest="seeds", type=int, nargs="+", default=[0], help="slow sections use only the first"
    )
    parser.add_argument("--list", action="store_true", help="name the jobs that would run, and stop")
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="where results are kept")
    parser.add_argument("--docs", type=Path, help="the docs folder, to rewrite its tables and pictures")
    return parser


def all_modules():
    names = sorted(path.stem for path in Path(__file__).parent.glob("bench_*.py"))
    return [importlib.import_module(name) for name in dict.fromkeys([*_FIRST, *names])]


@contextmanager
def _reported(name, failures):
    """Print an error, add the name to the failures, and go on."""
    try:
        yield
    except Exception:
        print(f"FAILED {name}\n{traceback.format_exc()}", file=sys.stderr, flush=True)
        failures.append(name)


def run(modules, options):
    """Return the names of the jobs, sections and pictures that failed."""
    options.seed = options.seeds[0]
    options.out.mkdir(parents=True, exist_ok=True)
    log = options.out / f"{'quick' if options.quick else 'full'}-{options.seed}.jsonl"
    log.touch()
    done = dict(map(json.loads, log.read_text().splitlines()))

    layouts = {section: layout for module in modules for section, layout in module.TABLES.items()}
    jobs, failures = {}, []
    for section in layouts:
        with _reported(section.__name__, failures):
            jobs |= {f"{section.__name__}/{name}": job for name, job in section(options)}
    due = [name for name in jobs if re.search(options.only, name) and (options.again or name not in done)]
    if options.list:
        print(*due, sep="\n")
        return failures

    for name in due:
        done.pop(name, None)
        with _reported(name, failures), log.open("a") as file:
            began, measured = time.monotonic(), jobs[name]()
            print(json.dumps([name, measured]), file=file)
            done[name] = measured
            print(f"{time.monotonic() - began:6.1f} s", name, measured, file=sys.stderr, flush=True)

    unfinished = {name.split("/")[0] for name in jobs if name not in done and not name.endswith(_OPTIONAL)}
    results = {name: done[name] for name in jobs if name in done and name.split("/")[0] not in unfinished}
    made = {}
    for section, layout in layouts.items():
        if own := tables.under(results, section.__name__):
            with _reported(f"the tables of {section.__name__}", failures):
                made |= layout(own)
    print("\n\n".join(f"{name}\n\n{table}" for name, table in made.items()))
    if options.docs:
        tables.publish(made, options.docs / "benchmarks.md")
        for module in modules:
            if hasattr(module, "draw"):
                with _reported(f"the pictures of {module.__name__}", failures):
                    module.draw(results, options.docs)
    return failures


def main(arguments=None):
    options = parser().parse_args(arguments)
    if failures := run(all_modules(), options):
        sys.exit("These failed:\n" + "\n".join(failures))


if __name__ == "__main__":
    main()
