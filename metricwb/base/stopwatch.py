"""Time a block of code for a report. No answer depends on this."""

import time
from contextlib import ExitStack, suppress


class Stopwatch:
    """After its ``with`` block, ``seconds`` is the time taken, less that of compiling and loading kernels."""

    def __enter__(self) -> "Stopwatch":
        self.seconds = 0.0
        self._exits = ExitStack()
        with suppress(ImportError):  # Without Numba's events, nothing is deducted.
            from numba.core.event import install_timer

            self._exits.enter_context(install_timer("numba:compiler_lock", self._deduct))
        self._began = time.perf_counter()
        return self

    def __exit__(self, *error: object) -> None:
        self.seconds += time.perf_counter() - self._began
        self._exits.close()

    def _deduct(self, seconds: float) -> None:
        self.seconds = max(0.0, self.seconds - seconds)
