"""What writing a result needs of it. ``Result`` calls this folder, so this folder cannot name that class."""

from collections.abc import Hashable
from typing import Any, Protocol

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.measure import Measure


class ResultFields(Protocol):
    """The attributes of :class:`metricwb.Result` that are read here by name."""

    @property
    def support(self) -> Points: ...

    @property
    def weights(self) -> Floats: ...

    @property
    def measure_costs(self) -> Floats: ...

    @property
    def measure_weights(self) -> Floats: ...

    @property
    def guarantee(self) -> Any: ...

    @property
    def measures(self) -> tuple[Measure, ...]: ...

    @property
    def names(self) -> tuple[Hashable, ...]: ...

    @property
    def columns(self) -> tuple[Hashable, ...] | None: ...

    @property
    def source_rows(self) -> tuple[Ints, ...] | None: ...

    @property
    def source_index(self) -> Any: ...

    @property
    def metric(self) -> str: ...

    @property
    def _registered_metric(self) -> str | None: ...

    @property
    def _is_on_points(self) -> bool: ...

    @property
    def _is_whole(self) -> bool: ...

    @property
    def _shares(self) -> Floats | None: ...

    @property
    def _totals(self) -> Floats | None: ...

    @property
    def _filled(self) -> Floats: ...

    @property
    def outliers(self) -> tuple[float, float]: ...

    @property
    def shares(self) -> Floats: ...

    @property
    def plans(self) -> tuple[Any, ...]: ...

    @property
    def labels(self) -> tuple[Ints, ...]: ...

    @property
    def outlier_mass(self) -> tuple[Floats, ...]: ...
