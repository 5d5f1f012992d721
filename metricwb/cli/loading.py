"""From files to the solver's measures, and from a result back to the user's units."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from metricwb.base.interrupts import interruptible
from metricwb.cli.console import progress, say
from metricwb.cli.job import Setup
from metricwb.cli.placed import Placed
from metricwb.cli.side_files import SideFile
from metricwb.errors import InputError
from metricwb.inputs.fitting import awaits_columns, fitted
from metricwb.inputs.frames import Grouped
from metricwb.io.formats.plugged import reader_for
from metricwb.io.tables.dataset import Dataset, read_dataset
from metricwb.io.tables.scaling import Scaling
from metricwb.measure import Measure
from metricwb.metrics.cost import Cost
from metricwb.result import Result

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Job:
    """Measures that are read and ready to solve.

    Attributes:
        measures: What the solver gets: the data set's measures, standardised if that was asked for.
    """

    setup: Setup
    dataset: Dataset
    measures: dict[str, Measure]
    scaling: Scaling | None = None
    placed: Placed = field(default_factory=Placed)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that ``barycenter`` and ``sweep`` share."""
        return self.setup.arguments | self.placed.arguments(self.scaling)

    def run(self, solve: Callable[[], _T]) -> _T:
        """Call a solver. If the metric rejects a point, name its row in the file and not in the measure."""
        try:
            return interruptible(solve)
        except InputError as error:
            for number, name in enumerate(self.measures):
                if match := re.match(rf"measure {re.escape(repr(name))}: row (\d+)", str(error)):
                    raise InputError(
                        self.dataset.place(number, int(match[1])) + str(error)[match.end() :]
                    ) from None
            raise

    def in_users_terms(self, result: Result) -> Result:
        """Name the columns and the metric, and undo the standardising. Costs stay as they were minimised."""
        result = self.placed.restored(result, self.scaling)
        result = replace(result, columns=self.dataset.columns, metric=self.setup.metric_name)
        if self.scaling is None:
            return result
        pairs = zip(self.dataset.measures.values(), result.measures, strict=True)
        measures = tuple(Measure(read.points, solved.weights) for read, solved in pairs)
        return replace(result, measures=measures)


def read(files: tuple[SideFile, ...], setup: Setup) -> Dataset:
    """Read the files of the points, showing which one is being read."""
    options, paths, own = setup.options, [file.path for file in files], [file.stated for file in files]
    if options.reader_options and not any(reader_for(path, options) for path in paths):
        raise InputError("--reader-options are for files that a plugin reads, and no plugin reads these")
    with progress("reading") as report:
        return interruptible(lambda: read_dataset(paths, setup.roles, options, report, own))


def load(files: tuple[SideFile, ...], setup: Setup) -> Job:
    """Read the files, and standardise them or hint that this is needed."""
    dataset = read(files, setup)
    placed = Placed.read(setup, dataset.columns, dataset.roles)
    if awaits_columns(metric := setup.roles.metric):  # Arrays would not tell it the names of the columns.
        table = Grouped(dict(enumerate(dataset.measures.values())), dataset.columns)
        setup = replace(
            setup, arguments=setup.arguments | {"metric": fitted(Cost(metric, 1.0), table).metric}
        )
    if len(dataset.measures) == 1 and not setup.roles.group:
        say("there is one measure, so this is a plain clustering; for several, pass --group or more files")
    if setup.has_coordinates:
        scaling = Scaling.of([measure.points for measure in dataset.measures.values()])
        if setup.standardize:
            scaled = {
                name: Measure(scaling.apply(measure.points), measure.weights)
                for name, measure in dataset.measures.items()
            }
            return Job(setup, dataset, scaled, scaling, placed)
        if dataset.canvas is None and (hint := scaling.hint(dataset.columns)):
            say(hint)
    elif not (setup.roles.kind or hasattr(metric, "column_names")) and re.fullmatch(
        r"(lon|lng)\w*,lat\w*", ",".join(dataset.columns).lower()
    ):
        say("the longitude comes first here; if the metric takes latitude first, swap them in --columns")
    return Job(setup, dataset, dataset.measures, None, placed)
