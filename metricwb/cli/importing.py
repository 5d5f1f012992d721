"""``MODULE:OBJECT``, for a metric, a clusterer or a method that has no package."""

import inspect
import os
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from metricwb.base.wording import suggestion
from metricwb.cli.values import Named
from metricwb.errors import InputError, PluginError


def imported(typed: Named) -> Any:
    """Return the object. A class, or a function that needs no argument, is called with the options."""
    place, _, attribute = typed.name.rpartition(":")
    module = _module(place, typed)
    try:
        target = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"{place} has no object {attribute!r}{suggestion(attribute, dir(module))}") from None
    if not (typed.options or isinstance(target, type) or _needs_no_argument(target)):
        return target
    try:
        return target(**typed.options)
    except Exception as error:
        raise InputError(f"{typed.name} could not be built: {type(error).__name__}: {error}") from error


def _module(place: str, typed: Named) -> Any:
    is_file = place.endswith(".py")
    folder, name = (Path(place).parent, Path(place).stem) if is_file else (Path(), place)
    # The folder comes last, so that no file in it can take the place of a package that is imported later.
    if (entry := os.path.abspath(folder)) not in sys.path:
        sys.path.append(entry)
    try:
        module = import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{typed.name} is read as MODULE:OBJECT, but {place} is neither here nor installed; "
                "for an option of a name, write OPTION=VALUE, as in minkowski:p=3"
            ) from None
        raise PluginError(f"{place} could not be imported: {type(error).__name__}: {error}") from error
    if is_file and Path(getattr(module, "__file__", None) or "").resolve() != Path(place).resolve():
        raise InputError(f"{place} is absent, or another module is called {name} too; rename the file")
    return module


def _needs_no_argument(target: Any) -> bool:
    parameters = inspect.signature(target).parameters.values() if inspect.isfunction(target) else None
    return parameters is not None and all(each.default is not each.empty for each in parameters)
