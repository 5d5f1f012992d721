"""The exceptions and the warning that metricwb raises."""


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class PluginError(ValueError):
    """A name is unknown or taken twice, or a plugin broke its contract."""


class SolverError(RuntimeError):
    """A solver stopped without an answer that it could prove."""


class MetricwbWarning(UserWarning):
    """The answer stands, but something about it deserves a look."""
