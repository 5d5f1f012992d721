"""Ask one plugin at a time what it offers, so that a faulty one harms no other."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import pluggy

from metricwb.errors import PluginError
from metricwb.registry import hookspecs

#: The kinds of thing that have names, and the method that makes an object one of them.
ABILITIES = {"metric": "pairwise", "clusterer": "cluster", "method": "propose"}
#: The kinds that users ask for. A reader goes by the suffix of its files.
KINDS = (*ABILITIES, "reader")
_HOOKED = (*KINDS, "kernel")
_FACTORY_FORM = "give a name, and a class or function that builds the {}"
_OTHER_FORMS = {
    "reader": "give a suffix, and a function that turns a path into a pandas frame",
    "kernel": "give a name, and a function without arguments that compiles the kernel",
}


@dataclass(frozen=True, eq=False)
class Entry:
    """One name. ``origin`` is the package that offers it; one registered at run time has no version."""

    kind: str
    name: str
    origin: str
    version: str
    factory: Callable[..., Any] = field(repr=False)

    @property
    def source(self) -> str:
        """The origin with its version."""
        return f"{self.origin} {self.version}".strip()


@dataclass(frozen=True)
class Failure:
    """A plugin that cannot be used, and why."""

    origin: str
    version: str
    error: str

    def __str__(self) -> str:
        return f"the plugin {f'{self.origin} {self.version}'.strip()} failed: {self.error}"


def load_entry_points() -> tuple[list[Entry], list[Failure]]:
    """Import every installed plugin."""
    entries: list[Entry] = []
    failures: list[Failure] = []
    for point in metadata.entry_points(group="metricwb"):
        origin, version = (point.dist.name, point.dist.version) if point.dist else (point.value, "")
        try:
            entries += call_hooks(point.load(), origin, version)
        except (Exception, SystemExit) as error:
            failures.append(Failure(origin, version, f"{type(error).__name__}: {error}"))
    return entries, failures


def call_hooks(plugin: object, origin: str, version: str) -> list[Entry]:
    """Return the names that the hooks of a module, an object or a class give."""
    manager = pluggy.PluginManager("metricwb")
    manager.add_hookspecs(hookspecs)
    try:
        manager.register(plugin() if isinstance(plugin, type) else plugin, origin)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        raise PluginError(f"{error}; {_hooks()}, and take no arguments") from error
    if not _has_hooks(plugin):
        raise PluginError(f"{origin} has no function marked with @metricwb.hookimpl; {_hooks()}")
    entries = []
    for kind in _HOOKED:
        for table in getattr(manager.hook, f"metricwb_{kind}s")():
            if not isinstance(table, Mapping):
                raise PluginError(f"metricwb_{kind}s of {origin} returned {table!r}, not {{name: factory}}")
            for name, factory in table.items():
                if not (isinstance(name, str) and name and callable(factory)):
                    raise PluginError(
                        f"metricwb_{kind}s of {origin} returned {name!r}: {factory!r}; "
                        + _OTHER_FORMS.get(kind, _FACTORY_FORM.format(kind))
                    )
                known_as = re.sub(r"^(?!_)\.*", ".", name.lower()) if kind == "reader" else name
                entries.append(Entry(kind, known_as, origin, version, factory))
    return entries


def offered_by(item: Any, name: str) -> list[Entry]:
    """Return the names that an object registered at run time gives: those of its hooks, or its own."""
    origin = f"{name} (run time)"
    if _has_hooks(item):
        return call_hooks(item, origin, "")
    kinds = [kind for kind, ability in ABILITIES.items() if callable(getattr(item, ability, None))]
    if not kinds and is_estimator(item):
        kinds = ["clusterer"]
    if not kinds and callable(item) and not isinstance(item, type):
        kinds = ["metric"]
    if not kinds:
        raise PluginError(
            f"cannot register {item!r}: it has none of the methods {', '.join(ABILITIES.values())}, "
            "and no function marked with @metricwb.hookimpl"
        )
    origin = f"{getattr(item, '__name__', type(item).__name__)} (run time)"
    return [Entry(kind, name, origin, "", item if isinstance(item, type) else lambda: item) for kind in kinds]


def is_estimator(item: object) -> bool:
    """Say whether an object looks like a scikit-learn clusterer, without importing scikit-learn."""
    return hasattr(item, "get_params") and hasattr(item, "fit_predict")


def _has_hooks(plugin: object) -> bool:
    manager = pluggy.PluginManager("metricwb")
    names = (name for name in dir(plugin) if name.startswith("metricwb"))
    return any(manager.parse_hookimpl_opts(plugin, name) is not None for name in names)


def _hooks() -> str:
    return "the hooks are " + ", ".join(f"metricwb_{kind}s" for kind in _HOOKED)
