"""Write a command's output files: all of them or none, and never over an input."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from metricwb.base.atomic import atomic_path
from metricwb.base.resources import is_installed, require
from metricwb.cli.console import progress, say
from metricwb.errors import InputError

Writer = Callable[[Path], object]
_PICTURE_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def dumps(answer: Mapping[str, Any]) -> str:
    """Return JSON with a line for each top-level key."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, default=str)}" for key, value in answer.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def check_targets(targets: Iterable[Path], inputs: Iterable[str | None], flag: str) -> None:
    """Stop before any work is done if a target is an input or cannot be written."""
    sources = [Path(source) for source in inputs if source and os.path.exists(source)]
    for target in targets:
        for source in sources:
            if _overlaps(target, source):
                raise InputError(
                    f"{flag}: writing {target} would change the input {source}; choose another place"
                )
        if target.is_dir() and target.suffix:
            raise InputError(f"{flag}: {target} is a folder; choose another place")
        folder = next(parent for parent in target.absolute().parents if os.path.lexists(parent))
        if not folder.is_dir():
            raise InputError(f"{flag}: {folder} is not a folder; choose another place")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{flag}: {folder} is not writable; choose another place")


def _overlaps(target: Path, source: Path) -> bool:
    if target.exists() and target.samefile(source):
        return True
    return source.resolve() in target.resolve().parents or target.resolve() in source.resolve().parents


def write_all(writers: Mapping[Path, Writer]) -> None:
    """Write every file under a temporary name, and only then move them into place."""
    folders = {folder for path in writers for folder in path.absolute().parents if not folder.exists()}
    try:
        for folder in sorted(folders):
            folder.mkdir(exist_ok=True)
        with ExitStack() as stack, progress("writing") as report:
            for number, (path, write) in enumerate(writers.items()):
                report(f"writing {path}", number / len(writers))
                try:
                    write(stack.enter_context(atomic_path(path)))
                except OSError as error:  # A full disk names no file, and other errors a temporary one.
                    raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    except BaseException:
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                folder.rmdir()
        raise


def can_draw() -> bool:
    """Tell whether a picture can be drawn, and if not, say what to install."""
    if not (installed := is_installed("matplotlib")):
        say("no picture is drawn, as that needs: pip install 'metricwb[plots]'")
    return installed


def check_picture(path: Path, inputs: Iterable[str | None]) -> None:
    """Stop before any work is done if --picture cannot be drawn."""
    if path.suffix.lower() not in _PICTURE_FORMATS:
        raise InputError(f"--picture {path}: end the name in one of {', '.join(_PICTURE_FORMATS)}")
    require("matplotlib", "plots", "--picture")
    check_targets([path], inputs, "--picture")


def picture(draw: Callable[[Any], object], size: tuple[float, float]) -> Writer:
    """Return a writer of the figure that ``draw`` fills. No window or display is involved."""

    def write(path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, dpi=130, layout="constrained")
        draw(figure)
        figure.savefig(path)

    return write
