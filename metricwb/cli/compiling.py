"""The command ``compile``, which fills the cache of kernels in several processes."""

import gc
import signal
import time
from collections.abc import Callable
from functools import cache, partial
from itertools import groupby

import click

from metricwb.cli.console import progress
from metricwb.errors import InputError, PluginError

_PROCESS_BYTES = 600e6  # About what one compiling process takes.


@click.command("compile")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="The processes. Default: one a core.")
def compile_kernels(jobs: int | None) -> None:
    """Compile all inner loops now, so that no later solve waits for that.

    Run it once after installing or upgrading, or while you build an image. It covers installed plugins.
    The code is kept in NUMBA_CACHE_DIR if that is set, or else beside the package or in your user's cache.
    """
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
    from multiprocessing import get_context

    from metricwb.base.kernel_files import can_store_kernels
    from metricwb.base.resources import available_threads, free_memory

    if not can_store_kernels():
        raise InputError("no folder can hold the compiled code; set NUMBA_CACHE_DIR to a writable one")
    began = time.perf_counter()
    names = list(_tasks())
    jobs = min(jobs or max(1, min(available_threads(), int(free_memory() / _PROCESS_BYTES))), len(names))
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), _prepare_process)
    try:
        with progress("compiling") as report:
            for count, task in enumerate(as_completed([pool.submit(_run, name) for name in names]), start=1):
                task.result()
                report(f"compiling, {count} of {len(names)}", count / len(names))
    except BrokenExecutor:
        raise InputError("a compiling process was ended, perhaps for want of memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)
    click.echo(f"All kernels are compiled. That took {time.perf_counter() - began:.0f} s.")


@cache
def _tasks() -> dict[str, Callable[[], object]]:
    """Return one task for each module's kernels, which share subroutines, and those of the plugins.

    Tasks that are likely to be long come first, so that the processes end at about the same time.
    """
    from metricwb import registry
    from metricwb.base import kernel_list

    modules = {module: list(own) for module, own in groupby(kernel_list.lines(), kernel_list.module_of)}
    tasks = {f"{entry.name} of {entry.source}": entry.factory for entry in registry.kernel_entries()}
    for module in sorted(modules, key=lambda module: -len("".join(modules[module]))):
        tasks[module] = partial(kernel_list.compile_lines, modules[module])
    return tasks


def _run(name: str) -> None:
    try:
        _tasks()[name]()
    except Exception as error:
        raise PluginError(f"cannot compile {name}: {type(error).__name__}: {error}") from None


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a traceback.
    gc.set_threshold(100_000)  # The compiler makes so many objects that the collector would run all the time.
