"""The Dask client of --workers and --scheduler."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from metricwb.blocks import available_threads
from metricwb.errors import InputError, SolverError

_PATIENCE = 5  # Seconds.


@contextmanager
def connected(workers: int | None, scheduler: str | None, threads: int | None) -> Iterator[Any]:
    """Yield the default client of a cluster that has workers, and close whatever was started for it."""
    from distributed import KilledWorker

    with ExitStack() as stack:
        client = _join(scheduler, stack) if scheduler else _start(workers or 1, threads, stack)
        try:
            yield client
        except KilledWorker:
            raise SolverError(
                "workers keep dying, probably for want of memory; use fewer workers or smaller files"
            ) from None


def _start(workers: int, threads: int | None, stack: ExitStack) -> Any:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=max(1, (threads or available_threads()) // workers),
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(Client(stack.enter_context(cluster)))


def _join(address: str, stack: ExitStack) -> Any:
    from distributed import Client

    try:
        client = stack.enter_context(Client(address, timeout=_PATIENCE))
    except OSError:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address}; check the address that 'dask scheduler' "
            "printed, or pass --workers N to run on this machine"
        ) from None
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:PORT") from None
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise InputError(f"--scheduler: {address} has no workers; start one: dask worker {address}") from None
    return client
