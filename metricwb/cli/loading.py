"""Load points, sites and kept atoms in the solver's units, and convert a result back to the files' units."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from metricwb.base.arrays import Points, joined, positions
from metricwb.base.interrupts import interruptible
from metricwb.cli.advice import columns_of_a_matrix
from metricwb.cli.console import progress, say
from metricwb.cli.job import FILE_METRICS, Setup
from metricwb.cli.values import FileArgument
from metricwb.errors import InputError
from metricwb.files.atoms import INNER_WEIGHT, AtomFile, read_atoms
from metricwb.files.dataset import Dataset, read_dataset
from metricwb.files.points import FileReading
from metricwb.files.roles import Roles
from metricwb.files.scaling import Scaling
from metricwb.files.sources import reader_for
from metricwb.geometry.abilities import column_names
from metricwb.geometry.cost import Cost
from metricwb.inputs.fitting import awaits_columns, fitted
from metricwb.inputs.frames import Grouped
from metricwb.measure import Measure
from metricwb.metrics.thread_safety import needs_callers_thread
from metricwb.result import Result

#: The key of ``Result.reading`` that holds the atoms' names.
SITE_NAMES = "site_names"

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class GivenAtoms:
    """Sites and kept atoms, in the units of their files.

    Attributes:
        files: What was read, under the keywords ``sites`` and ``keep``.
        atoms: The values of those keywords.
        capacity: One for each site, if --capacity names a column. Kept atoms are then sites too.
    """

    files: dict[str, AtomFile] = field(default_factory=dict)
    atoms: dict[str, Points] = field(default_factory=dict)
    capacity: Points | None = None

    @classmethod
    def read(cls, setup: Setup, columns: tuple[str, ...], roles: Roles) -> Self:
        """Read the files with the points' columns and roles."""
        column = setup.arguments["capacity"] if isinstance(setup.arguments["capacity"], str) else None
        files: dict[str, AtomFile] = {}
        for keyword, file in setup.atom_files.items():
            optional = ("weight",) if keyword == "keep" else ()
            own = replace(roles, group=(), weight=column, optional=optional)
            files[keyword] = file.read(partial(read_atoms, columns=columns, roles=own), setup.options)
        atoms = {keyword: file.points for keyword, file in files.items()}
        if column is None:
            number = setup.arguments["capacity"]
            if number is not None and "sites" in files:
                unused = [own.name for own in files["sites"].reading.columns if own.role == "unused"]
                if f"{number:g}" in unused:
                    remedy = f"for that column, pass --capacity column={number:g}"
                    say(f"--capacity is the number {number:g} ({remedy})")
            return cls(files, atoms)
        capacity = np.asarray(files["sites"].capacities)
        if "keep" in atoms and (is_new := positions(atoms["keep"], atoms["sites"]) < 0).any():
            if files["keep"].capacities is None:
                raise InputError(
                    f"{setup.atom_files['keep'].path} has no column {column!r}, and its atom "
                    f"{atoms['keep'][is_new][:1].tolist()[0]!r} is not among --sites; give it a capacity"
                )
            atoms["sites"] = joined([atoms["sites"], atoms["keep"][is_new]])
            capacity = np.append(capacity, files["keep"].capacities[is_new])
        return cls(files, atoms, capacity)

    def readings(self, setup: Setup) -> list[FileReading]:
        """Return what became of these files, and of the metric's."""
        found = []
        for keyword, file in self.files.items():
            columns = [
                own._replace(role="capacity") if own.role == "weight" and own.name != INNER_WEIGHT else own
                for own in file.reading.columns
            ]
            found.append(file.reading._replace(used_as=keyword, columns=columns))
        if space := setup.roles.space:
            (flag,) = (flag for flag, name in FILE_METRICS.items() if name == setup.metric_name)
            found.append(
                FileReading(
                    space.source, flag, space.has_header, space.rows, 0, len(space.labels), [], None, []
                )
            )
        return found

    def arguments(self, scaling: Scaling | None) -> dict[str, Points]:
        """Return the keywords for the solver, in its units."""
        scaled = {key: scaling.apply(atoms) if scaling else atoms for key, atoms in self.atoms.items()}
        return scaled if self.capacity is None else scaled | {"capacity": self.capacity}

    def restored(self, result: Result, scaling: Scaling | None) -> Result:
        """Put a result's atoms in the original units, and give them the names that their files have."""
        if scaling is not None:
            given = {key: getattr(result, key) for key in ("support", *self.atoms)}
            original: dict[str, Any] = {key: self._unscaled(atoms, scaling) for key, atoms in given.items()}
            result = replace(result, **original, scaling=(scaling.mean, scaling.scale))
        names = np.full(len(result.support), None)
        for file in reversed(self.files.values()):  # A name in --sites overrides one in --keep.
            if file.names is not None:
                found = positions(result.support, file.points)
                names[found >= 0] = file.names[found[found >= 0]]
        reading = {**(result.reading or {}), SITE_NAMES: names.tolist()}
        return replace(result, reading=reading) if any(names) else result

    def _unscaled(self, atoms: Points, scaling: Scaling) -> Points:
        undone = scaling.undo(atoms)
        for given in self.atoms.values():  # Scaling there and back would change their last digits.
            found = positions(atoms, scaling.apply(given))
            undone[found >= 0] = given[found[found >= 0]]
        return undone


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
    given_atoms: GivenAtoms = field(default_factory=GivenAtoms)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that ``barycenter`` and ``sweep`` share."""
        return self.setup.arguments | self.given_atoms.arguments(self.scaling)

    @property
    def readings(self) -> list[FileReading]:
        """What became of every file that was read."""
        return [*self.dataset.readings, *self.given_atoms.readings(self.setup)]

    def run(self, solve: Callable[[], _T]) -> _T:
        """Call a solver. If the metric rejects a point, name its row in the file and not in the measure."""
        try:
            if needs_callers_thread(self.arguments["metric"], self.arguments["n_jobs"]):
                return solve()
            return interruptible(solve)
        except InputError as error:
            for number, name in enumerate(self.measures):
                if match := re.match(rf"measure {re.escape(repr(name))}: row (\d+)", str(error)):
                    message = self.dataset.place(number, int(match[1])) + str(error)[match.end() :]
                    if self.dataset.roles.kind == "matrix" and (advice := columns_of_a_matrix(self.dataset)):
                        message = f"{message.rpartition(';')[0] or message}; {advice}"
                    raise InputError(message) from None
            raise

    def in_users_terms(self, result: Result) -> Result:
        """Name the columns and the metric, and undo the standardising. Costs stay as they were minimised."""
        result = self.given_atoms.restored(result, self.scaling)
        result = replace(result, columns=self.dataset.columns, metric=self.setup.metric_name)
        if self.scaling is None:
            return result
        pairs = zip(self.dataset.measures.values(), result.measures, strict=True)
        measures = tuple(Measure(read.points, solved.weights) for read, solved in pairs)
        return replace(result, measures=measures)


def read(files: tuple[FileArgument, ...], setup: Setup) -> Dataset:
    """Read the files of the points, showing which one is being read."""
    options = setup.options
    paths = [file.path for file in files]
    own = [{**file.stated, "spell": file.with_flag} for file in files]
    if options.reader_options and not any(reader_for(path, options) for path in paths):
        raise InputError("--reader-options are for files that a plugin reads, and no plugin reads these")
    with progress("reading") as report:
        return interruptible(lambda: read_dataset(paths, setup.roles, options, report, own))


def load(files: tuple[FileArgument, ...], setup: Setup) -> Job:
    """Read the files, and standardise them or hint that this is needed."""
    dataset = read(files, setup)
    given_atoms = GivenAtoms.read(setup, dataset.columns, dataset.roles)
    if awaits_columns(metric := setup.roles.metric):  # Arrays would not tell it the names of the columns.
        table = Grouped(dict(enumerate(dataset.measures.values())), dataset.columns, dtypes=dataset.dtypes)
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
            return Job(setup, dataset, scaled, scaling, given_atoms)
        if dataset.canvas is None and (hint := scaling.hint(dataset.columns)):
            say(hint)
    elif not (setup.roles.kind or column_names(metric)) and re.fullmatch(
        r"(lon|lng)\w*,lat\w*", ",".join(dataset.columns).lower()
    ):
        say("the longitude comes first here; if the metric takes latitude first, swap them in --columns")
    return Job(setup, dataset, dataset.measures, None, given_atoms)
