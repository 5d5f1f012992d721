"""The atoms of --sites and --keep: from their files to the solver, and back into the result."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from metricwb.base.arrays import Points, joined, positions
from metricwb.cli.job import Setup
from metricwb.errors import InputError
from metricwb.io.tables.atoms import AtomFile, read_atoms
from metricwb.io.tables.roles import Roles
from metricwb.io.tables.scaling import Scaling
from metricwb.result import Result

#: The key of ``Result.reading`` that holds the atoms' names.
SITE_NAMES = "site_names"


@dataclass(frozen=True, eq=False)
class Placed:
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
            own = replace(roles, group=(), weight=column, optional=("weight",) * (keyword == "keep"))
            files[keyword] = file.read(partial(read_atoms, columns=columns, roles=own), setup.options)
        atoms = {keyword: file.points for keyword, file in files.items()}
        if column is None:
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
        for file in reversed(self.files.values()):  # The sites have the last word.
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
