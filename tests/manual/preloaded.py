"""Stand-ins for ``python -c`` and ``metricwb`` that start with the large libraries loaded.

Loading those takes longer than most blocks of the manual do. So one server loads them, and forks for each
command. The child takes over the command's streams, folder and environment, and imports metricwb afresh.
"""

import json
import os
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

_LIBRARIES = "matplotlib.pyplot", "numba", "pandas", "scipy.optimize", "scipy.sparse.csgraph", "scipy.spatial"
# Unlike `python -c`, the command does not import from the working folder.
_COMMAND = "import sys; sys.path.remove(''); from metricwb.cli import main; main(prog_name='metricwb')"


@contextmanager
def stand_ins():
    """Yield a folder with the programs ``python-c CODE ARGUMENT...`` and ``metricwb``."""
    import shlex
    import subprocess
    import tempfile

    with tempfile.TemporaryDirectory() as name, socket.socket(socket.AF_UNIX) as listener:
        folder = Path(name)
        listener.bind(address := str(folder / "socket"))
        listener.listen()
        for program, code in {"python-c": [], "metricwb": [_COMMAND]}.items():
            words = shlex.join([sys.executable, "-IS", __file__, "ask", address, *code])
            (folder / program).write_text(f'#!/bin/sh\nexec {words} "$@"\n')
            (folder / program).chmod(0o700)
        with subprocess.Popen(
            [sys.executable, "-P", __file__, "serve", str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=os.environ | {"MPLBACKEND": "Agg"},
        ):
            listener.close()  # Should the server fail, commands are then refused, and do not wait.
            yield folder


def ask(address, code, *arguments):
    """Have the server run some code, and exit with its status."""
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"\0"], [0, 1, 2])
        server.sendall(json.dumps([code, arguments, os.getcwd(), dict(os.environ)]).encode())
        server.shutdown(socket.SHUT_WR)
        sys.exit(int(server.recv(16)))


def serve(descriptor):
    """Run each request in a process of its own, until standard input is closed."""
    import gc
    import select

    for name in _LIBRARIES:
        __import__(name)
    sys.modules["numba"].core.registry.cpu_target.target_context.refresh()  # Numba loads the rest on demand.
    gc.freeze()
    listener = socket.socket(fileno=int(descriptor))
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client:
            if os.fork():
                continue
            listener.close()
            if worker := os.fork():  # This process only reports how the worker ended.
                client.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]))
                os._exit(0)
            _, streams, _, _ = socket.recv_fds(client, 1, 3)
            with client.makefile() as request:
                _become(streams, *json.load(request))
            return


def _become(streams, code, arguments, folder, environment):
    """Do as ``python -c`` would."""
    for number, (name, stream) in enumerate(zip(("stdin", "stdout", "stderr"), streams, strict=True)):
        os.dup2(stream, number)
        os.close(stream)
        setattr(sys, name, os.fdopen(number, "w" if number else "r", closefd=False))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = ["", *map(os.path.abspath, filter(None, os.getenv("PYTHONPATH", "").split(os.pathsep)))]
    sys.argv = ["-c", *arguments]
    main = sys.modules["__main__"] = type(sys)("__main__")
    exec(code, vars(main))


if __name__ == "__main__":
    {"ask": ask, "serve": serve}[sys.argv[1]](*sys.argv[2:])
