"""Register names, and resolve a name or an object to a metric, a clusterer or a method."""

import inspect
import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from metricwb.base.version import VERSION
from metricwb.base.wording import suggestion
from metricwb.errors import InputError, MetricwbWarning, PluginError
from metricwb.registry import builtin_plugins, builtin_readers, plugin_loading
from metricwb.registry.plugin_loading import ABILITIES, KINDS, Entry, Failure

if TYPE_CHECKING:
    from metricwb.clustering.protocol import Clusterer
    from metricwb.engine.proposal import Method
    from metricwb.metrics.protocols import Metric

#: Set this environment variable to 1, and installed plugins are not loaded.
NO_AUTOLOAD = "METRICWB_DISABLE_PLUGIN_AUTOLOAD"


@dataclass
class _Installed:
    entries: list[Entry]
    failures: list[Failure]
    unreported: list[Failure] = field(default_factory=list)


_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # A child must not inherit a lock that another thread holds.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
_registered: dict[str, tuple[object, list[Entry]]] = {}


def register(plugin: object, name: str | None = None, *, replace: bool = False) -> str:
    """Make a metric, a clusterer, a method or a whole plugin known by name in this process.

    Args:
        plugin: A metric, clusterer or method (the object or its class), a plain function of two points,
            or a module or object with ``hookimpl`` functions.
        name: The name to use. The default is that of the function, class or module.
        replace: Take the place of an earlier registration under this name, as when a notebook cell runs
            again. It never replaces a built-in or an installed name.

    Returns:
        The name, which ``unregister`` takes.

    Raises:
        PluginError: A name is taken, or the plugin breaks its contract.

    Example:
        >>> import metricwb as mwb
        >>> mwb.register(lambda a, b: min(abs(a - b), 24 - abs(a - b)), "clock")
        'clock'
        >>> mwb.transport([23], [1], metric="clock", power=1).distance
        2.0
        >>> mwb.unregister("clock")
    """
    if name is None:
        name = str(getattr(plugin, "__name__", type(plugin).__name__))
    if not isinstance(name, str) or not name:
        raise TypeError(f"the name is {name!r}; write register(plugin, 'name')")
    offered = plugin_loading.offered_by(plugin, name)
    with _lock:
        replaced = _registered[name][1] if replace and name in _registered else []
        for entry in offered:
            rivals = [rival for rival in _named(entry.kind, entry.name) if rival not in replaced]
            rivals = [rival for rival in rivals if not _gives_way(rival)]
            if rivals:
                again = name in _registered and rivals[0] in _registered[name][1]
                remedy = "pass replace=True or choose another name" if again else "choose another name"
                raise PluginError(f"{_clash([*rivals, entry])}; {remedy}")
        if name in _registered and not replace:
            raise PluginError(f"{name!r} is registered already; pass replace=True or choose another name")
        _registered[name] = plugin, offered
    return name


def unregister(plugin: object) -> None:
    """Undo ``register``, given the name that it returned or the object that it took.

    Example:
        >>> import metricwb as mwb
        >>> mwb.unregister(mwb.register(mwb.metrics.Minkowski(3), "cubic"))
    """
    with _lock:
        names = [
            name
            for name, (held, _) in _registered.items()
            if held is plugin or (isinstance(plugin, str) and name == plugin)
        ]
        if not names:
            raise PluginError(f"{plugin!r} was not registered at run time; these were: {list(_registered)}")
        for name in names:
            del _registered[name]


def entries() -> list[Entry]:
    """List every name, by kind and then by name."""
    return _in_force([entry for entry in _offered() if entry.kind in KINDS])


def _offered() -> list[Entry]:
    with _lock:
        return [*_installed().entries, *(entry for _, held in _registered.values() for entry in held)]


def _in_force(found: list[Entry]) -> list[Entry]:
    """Drop the built-in entries that a plugin replaces, and sort the others."""
    taken = {(entry.kind, entry.name) for entry in found if not _gives_way(entry)}
    found = [entry for entry in found if not (_gives_way(entry) and (entry.kind, entry.name) in taken)]
    return sorted(found, key=lambda entry: (KINDS.index(entry.kind), entry.name, entry.origin))


def kernel_entries() -> list[Entry]:
    """List the functions with which installed plugins compile their kernels."""
    _report_failures()
    return [entry for entry in _installed().entries if entry.kind == "kernel"]


def readers() -> dict[str, Callable[..., Any]]:
    """Return the readers by suffix, in lower case and with its dot.

    The reader of a suffix that two plugins claim raises an error that names them.
    """
    found: dict[str, Callable[..., Any]] = {}
    for entry in entries():
        if entry.kind == "reader":
            found[entry.name] = partial(_refuse_clash, entry) if entry.name in found else entry.factory
    return found


def failures() -> list[Failure]:
    """List the installed plugins that could not be loaded, and those whose names clash."""
    found = list(_installed().failures)
    for entry in entries():
        if len(rivals := _named(entry.kind, entry.name)) > 1:
            found.append(Failure(entry.origin, entry.version, _clash(rivals)))
    return found


def create(kind: str, name: str, /, **options: Any) -> Any:
    """Build the metric, clusterer or method of a name."""
    _report_failures()
    found = _named(kind, name)
    if not found:
        raise PluginError(_unknown(kind, name))
    if len(found) > 1:
        raise PluginError(f"{_clash(found)}; uninstall one, pass the object itself, or set {NO_AUTOLOAD}=1")
    entry = found[0]
    if options:
        _check_options(entry, options)
    try:
        made = entry.factory(**options)
    except Exception as error:
        if options and isinstance(error, ValueError | TypeError):
            raise InputError(f"{kind} {name!r}: {error}") from error
        raise PluginError(
            f"{kind} {name!r} from {entry.source} could not be built: {type(error).__name__}: {error}"
        ) from error
    usable = _adapted(kind, made)
    if usable is None:
        raise PluginError(
            f"{kind} {name!r} from {entry.source} gave {made!r}, "
            f"not an object with the method {ABILITIES[kind]}"
        )
    return usable


def get_metric(metric: Any) -> "Metric":
    """Return the metric object for whatever ``metric=`` takes. A metric that is built on another needs this.

    Args:
        metric: A registered name, a metric object, or a function of two points.

    Example:
        >>> get_metric("manhattan").pairwise([[0, 0]], [[3, 4]]).item()
        7.0
    """
    return resolve_metric(metric)[0]


def resolve_metric(spec: Any) -> "tuple[Metric, str]":
    """Return the metric for a name, an object or a plain function, and what to call it."""
    return resolve("metric", spec), name_of(spec)


def resolve_method(spec: Any) -> "tuple[Method, str]":
    """Return the method for a name or an object, and what to call it."""
    return resolve("method", spec), name_of(spec)


def resolve_clusterer(spec: Any) -> "Clusterer | None":
    """Return the clusterer for a name, an object or a scikit-learn estimator. None stays None."""
    return None if spec is None else resolve("clusterer", spec)


def resolve(kind: str, spec: Any) -> Any:
    """Return the metric, clusterer or method for a name or an object."""
    usable = create(kind, spec) if isinstance(spec, str) else _adapted(kind, spec)
    if usable is not None:
        return usable
    if isinstance(spec, type):
        raise TypeError(f"{kind} is the class {spec.__name__}; pass an instance, {spec.__name__}(...)")
    other = {"metric": ", or a function of two points", "clusterer": ", or a scikit-learn clusterer"}
    table = "; wrap a distance table in metrics.Precomputed and an adjacency in metrics.Graph"
    hints = other.get(kind, "") + (table if kind == "metric" and hasattr(spec, "__len__") else "")
    raise TypeError(
        f"{kind} is of type {type(spec).__name__}; give a name, or an object with the method "
        f"{ABILITIES[kind]}{hints}"
    )


def _adapted(kind: str, item: Any) -> Any:
    if isinstance(item, type):
        return None
    if callable(getattr(item, ABILITIES[kind], None)):
        return item
    if kind == "metric" and callable(item):
        from metricwb.metrics.function import FunctionMetric

        return FunctionMetric(item)
    if kind == "clusterer" and plugin_loading.is_estimator(item):
        from metricwb.clustering.adapter import SklearnClusterer

        return SklearnClusterer(item)
    return None


def name_of(spec: Any) -> str:
    """Return what results and messages call a plugin that was given by name or as an object."""
    if isinstance(spec, str):
        return spec
    return str(getattr(spec, "name", None) or getattr(spec, "__name__", type(spec).__name__))


def _check_options(entry: Entry, options: dict[str, Any]) -> None:
    try:
        signature = inspect.signature(entry.factory)
    except ValueError:  # Compiled factories may not tell.
        return
    try:
        signature.bind_partial(**options)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise InputError(f"{entry.kind} {entry.name!r} {error}; its options are: {known}") from None


def _gives_way(entry: Entry) -> bool:
    is_replaceable = entry.kind == "metric" and entry.name in builtin_plugins.REPLACEABLE_METRICS
    return entry.origin == "metricwb" and (is_replaceable or entry.kind == "reader")


def _refuse_clash(entry: Entry, path: Any, **options: Any) -> None:
    raise PluginError(f"cannot read {path}: {_clash(_named(entry.kind, entry.name))}; uninstall one")


def _named(kind: str, name: str) -> list[Entry]:
    return _in_force([entry for entry in _offered() if entry.name == name and entry.kind == kind])


def _clash(rivals: list[Entry]) -> str:
    sides = " and by ".join(entry.source for entry in rivals)
    return f"the {rivals[0].kind} name {rivals[0].name!r} is claimed by {sides}"


def _unknown(kind: str, name: str) -> str:
    known = sorted({entry.name for entry in entries() if entry.kind == kind})
    if kind == "metric" and name in builtin_plugins.REFUSED_METRICS:
        notes = [f"metric {name!r} {builtin_plugins.REFUSED_METRICS[name]}."]
    else:
        near = suggestion(name, known, "; {}") or "."
        notes = [f"unknown {kind} {name!r}{near} The {kind}s are: {', '.join(known)}."]
    notes += [f"Note that {failure}." for failure in _installed().failures]
    if not _autoloads():
        notes.append(f"Installed plugins are off, as {NO_AUTOLOAD} is set.")
    return " ".join(notes)


def _report_failures() -> None:
    with _lock:
        pending = _installed().unreported
        while pending:
            warnings.warn(f"{pending.pop(0)}; continuing without it", MetricwbWarning, stacklevel=2)


def _autoloads() -> bool:
    return os.environ.get(NO_AUTOLOAD, "").strip().lower() in ("", "0", "false", "no")


def _installed() -> _Installed:
    with _lock:
        return _load(_autoloads())


@cache
def _load(autoload: bool) -> _Installed:
    found, failed = plugin_loading.load_entry_points() if autoload else ([], [])
    own = (builtin_plugins, builtin_readers)
    built_in = [entry for plugin in own for entry in plugin_loading.call_hooks(plugin, "metricwb", VERSION)]
    return _Installed([*built_in, *found], failed, list(failed))
