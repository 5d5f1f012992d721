"""Kernels survive a damaged cache, an edit in another file, Ctrl-C and fork."""

import ctypes
import errno
import importlib
import os
import pkgutil
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

import metricwb as mwb
from metricwb.base import progress

HEAD = "from metricwb.base.compiled import kernel\n"
FILES = {
    "__init__": "",
    "limits": "STEP = 1\n",
    "inner": HEAD + "from sample.limits import STEP\n@kernel\ndef add(x):\n    return x + STEP\n",
    "outer": HEAD + "from sample import inner\n@kernel\ndef run(x):\n    return 10 * inner.add(x)\n",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sample").mkdir()
    for name, source in FILES.items():
        (tmp_path / "sample" / f"{name}.py").write_text(source)
    yield tmp_path
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
        del sys.modules[name]


def fresh_kernel():
    forget()
    return importlib.import_module("sample.outer").run


def run():
    """Return the answer of a newly imported kernel, and whether it came from the cache."""
    kernel = fresh_kernel()
    return kernel(1), bool(kernel.stats.cache_hits)


class OnCompile(event.Listener):
    def __init__(self, action):
        self.actions = [action]

    def on_start(self, _):
        if self.actions:
            self.actions.pop()()

    def on_end(self, _):
        pass


def test_another_process_uses_the_cache(package):
    assert run() == (20, False)
    code = "from sample.outer import run; print(run(1), len(run.stats.cache_hits))"
    env = {**os.environ, "NUMBA_CACHE_DIR": str(package / "cache")}
    assert subprocess.check_output([sys.executable, "-c", code], cwd=package, env=env).split() == [
        b"20",
        b"1",
    ]


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data[:900] + b"\xff" * 200 + data[1100:]],
)
def test_a_damaged_file_is_rebuilt(package, damage):
    run()
    for path in package.rglob("*.nbi"):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(20, False), (20, True)]


def test_a_cache_that_cannot_be_written_gives_way_to_the_users(package):
    (package / "cache").write_text("a file in place of the folder")
    assert [run(), run()] == [(20, False), (20, True)]


@pytest.mark.parametrize("folder", ["cache", ""])
def test_a_filled_cache_is_read_on_a_read_only_disk(package, monkeypatch, folder):
    monkeypatch.setattr("numba.config.CACHE_DIR", folder and str(package / folder))
    run()
    plain_open = os.open

    def read_only(path, flags, *arguments, **options):  # Permissions would not bind the root user.
        if flags & (os.O_WRONLY | os.O_RDWR):
            raise OSError(errno.EROFS, "Read-only file system")
        return plain_open(path, flags, *arguments, **options)

    monkeypatch.setattr(os, "open", read_only)
    assert run() == (20, True)


@pytest.mark.parametrize(
    ("name", "old", "new", "outcome"),
    [
        ("inner", "x + STEP", "x - STEP", (0, False)),
        ("limits", "1", "2", (30, False)),
        ("inner", "@kernel", "# A comment.\n@kernel", (20, True)),
    ],
)
def test_an_edit_in_another_file_is_noticed_if_it_matters(package, name, old, new, outcome):
    run()
    (package / "sample" / f"{name}.py").write_text(FILES[name].replace(old, new))
    assert run() == outcome


def test_a_kernel_that_cannot_be_stored_runs_with_a_warning(package):
    # Numba refers to so large a constant by its address, which holds for one process only.
    (package / "sample" / "limits.py").write_text("import numpy\nSTEP = numpy.ones(10**6)\n")
    (package / "sample" / "inner.py").write_text(FILES["inner"].replace("x + STEP", "x + STEP[x]"))
    with pytest.warns(numba.NumbaWarning, match="Cannot cache"):
        assert [run(), run()] == [(20, False), (20, False)]


def test_a_first_compile_is_shown_and_a_cached_one_is_not(package, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_MOMENT_SECONDS", 0)
    for expected in (1, 0):
        with progress.reporter(True):
            run()
            for thread in threading.enumerate():
                if isinstance(thread, threading.Timer):
                    thread.join(5)
        assert capsys.readouterr().err.count("Compiling") == expected


def test_ctrl_c_does_not_wait_for_the_compiler_nor_break_it(package):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears Ctrl-C")
    kernel, heard, waited = fresh_kernel(), threading.Event(), []

    def interrupt():
        signal.raise_signal(signal.SIGINT)
        waited.append(heard.wait(20))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with event.install_listener("numba:compile", OnCompile(interrupt)):
            with pytest.raises(KeyboardInterrupt):
                kernel(1)
            heard.set()
            assert kernel(1) == 20
    finally:
        signal.signal(signal.SIGINT, before)
    assert waited == [True]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_while_a_thread_compiles_can_compile(package):
    kernel, compiling = fresh_kernel(), threading.Event()
    with event.install_listener("numba:compile", OnCompile(lambda: (compiling.set(), time.sleep(0.2)))):
        thread = threading.Thread(target=kernel, args=[1])
        thread.start()
        compiling.wait(20)
        if (child := os.fork()) == 0:
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(30)
                os._exit(int(kernel(1.5)))
            finally:
                os._exit(1)
        thread.join()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 25


def test_ctrl_c_during_a_kernel_that_returns_an_array_is_a_keyboard_interrupt():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears Ctrl-C")
    press = ctypes.CFUNCTYPE(None)(("PyErr_SetInterrupt", ctypes.pythonapi))

    @numba.njit
    def interrupted(table):
        press()
        return table, 0

    class Interrupted:
        def pairwise(self, x, y):
            return interrupted(np.zeros((len(x), len(y))))[0]

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            mwb.fixed_support([[0, 1]], [0], metric=Interrupted())
    finally:
        signal.signal(signal.SIGINT, before)


PRIVATE_NAMES = [
    "numba.core.caching.CompileResultCacheImpl",
    "numba.core.caching.CompileResultCacheImpl.check_cachable",
    "numba.core.caching.CompileResultCacheImpl.rebuild",
    "numba.core.caching.CompileResultCacheImpl.reduce",
    "numba.core.caching.NullCache",
    "numba.core.codegen.CPUCodegen.magic_tuple",
    "numba.core.compiler_lock.global_compiler_lock",
    "numba.core.dispatcher._DispatcherBase._compile_for_args",
    "numba.core.runtime.nrt.rtsys",
    "numba.core.serialize.dumps",
]


@pytest.mark.parametrize("name", PRIVATE_NAMES)
def test_without_a_private_name_the_public_cache_is_used(package, name):
    path, _, member = name.rpartition(".")
    owner = pkgutil.resolve_name(path)
    importlib.import_module("metricwb.base.numba_internals")

    def without_it():
        """Numba needs the name itself. So it is missing only while the kernels are defined."""
        with pytest.MonkeyPatch.context() as patch:
            patch.delitem(sys.modules, "metricwb.base.numba_internals")
            patch.setattr(os, "register_at_fork", lambda **_: None, raising=False)
            for holder in getattr(owner, "__mro__", [owner]):
                if member in vars(holder):
                    patch.delattr(holder, member)
            kernel = fresh_kernel()
        return kernel(1), bool(kernel.stats.cache_hits)

    assert [without_it(), without_it()] == [(20, False), (20, True)]
    assert list(package.rglob("*.nbc")), "only Numba's own cache writes such files"


def test_only_one_module_imports_private_parts_of_numba():
    sources = Path(mwb.__file__).parent.rglob("*.py")
    private = re.compile(r"^(from|import) numba\.(?!extending\b)", re.MULTILINE)
    assert [path.name for path in sources if private.search(path.read_text())] == ["numba_internals.py"]
