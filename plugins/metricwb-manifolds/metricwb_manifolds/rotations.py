"""Rotations of three-dimensional space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

from .checks import Floats, finite, refuse

_ROUNDED = 2e-3  # Tuned: a rotation that is written with three decimals is off by less than this.


@dataclass(frozen=True)
class Rotation:
    """The angle, in radians, of the rotation that turns one orientation into another.

    Points are 3 by 3 matrices, rows of their 9 entries, or unit quaternions; atoms come in the same form.
    A quaternion and its negative are one point, and the scalar part may stand first or last. SciPy's
    rotations are taken as their ``as_quat()``.

    Example:
        >>> float(np.degrees(Rotation().pairwise([[0, 0, 0, 1]], [[0, 0, 1, 0]]).item()))
        180.0
    """

    name = "rotation"
    symmetric = is_metric = True
    point_kind = "matrix"

    def check_points(self, points: NDArray[Any]) -> Floats:
        """Return the points if they are rotations."""
        if points.dtype.kind == "O" and all(hasattr(each, "as_quat") for each in points):
            points = np.array([each.as_quat() for each in points])
        points = finite(points)
        if points.shape[1:] == (4,):
            lengths = np.linalg.norm(points, axis=1)
            complaint = "is no rotation, as a quaternion has the length 1 and not {:.6g}; scale or drop it"
            refuse(np.abs(lengths - 1) > _ROUNDED, lengths, complaint)
            return points
        if points.shape[1:] not in ((3, 3), (9,)):
            raise ValueError(
                f"row 0 has shape {points.shape[1:]}, but a rotation is a 3 by 3 matrix or a quaternion; "
                "convert angles with scipy.spatial.transform, and write [stack] for a single measure"
            )
        matrices = points.reshape(-1, 3, 3)
        errors = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
        refuse(errors > _ROUNDED, errors, "is no rotation, as R R' is off the identity by {:.3g}; repair it")
        signs = np.linalg.det(matrices)
        refuse(signs < 0, signs, "is no rotation but a reflection, of determinant {:.3g}; flip one axis")
        return points

    def sample_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random rotation matrices, for ``metricwb verify``."""
        return _matrices(_quaternions(rng.normal(size=(count, 4))))

    def pairwise(self, x: Any, y: Any) -> Floats:
        """Return the angle between each rotation in ``x`` and each in ``y``."""
        p, q, chords = _quaternions(x), _quaternions(y), mwb.metrics.Euclidean().pairwise
        # Unlike a dot product, a chord keeps its precision for close rotations.
        return np.asarray(4 * np.arcsin(np.minimum(chords(p, q), chords(p, -q)) / 2))

    def to_coordinates(self, points: Floats) -> Floats:
        """Return the matrices over ``sqrt(2)``, which lie ``2 sin(angle / 2)`` apart."""
        return _matrices(_quaternions(points)).reshape(-1, 9) / 2**0.5

    def net(self, count: int) -> tuple[Floats, float]:
        """Return about so many quaternions, and an angle within which every rotation has one of them.

        Up to its sign, a quaternion lies on one of four faces of a cube around the sphere. The net is the
        centres of a grid on these. Projecting onto the sphere lengthens nothing, and an arc is half an angle.
        """
        side = max(1, int((count / 4) ** (1 / 3)))
        grid = (2 * np.indices((side,) * 3).reshape(3, -1).T + 1) / side - 1
        return _quaternions(
            np.vstack([np.insert(grid, face, 1, axis=1) for face in range(4)])
        ), 2 * 3**0.5 / side

    def log(self, points: Floats, base: Floats) -> Floats:
        """Return the way from ``base`` to each rotation on the sphere of quaternions."""
        ends, start = _quaternions(points), _quaternions(base[None])[0]
        cosines = ends @ start
        across = np.copysign(1, cosines)[:, None] * (ends - np.outer(cosines, start))
        halves = np.arctan2(np.linalg.norm(across, axis=1), np.abs(cosines))
        return np.asarray(across / np.sinc(halves / np.pi)[:, None])

    def exp(self, vector: Floats, base: Floats) -> Floats:
        """Return the rotation that such a way leads to, in the form of ``base``."""
        half = np.linalg.norm(vector)
        end = _quaternions(np.cos(half) * _quaternions(base[None]) + np.sinc(half / np.pi) * vector)
        return (end if base.size == 4 else _matrices(end)).reshape(base.shape)


def _matrices(quaternions: Floats) -> Floats:
    return np.asarray(np.einsum("mi,mj,ijkl->mkl", quaternions, quaternions, _QUADRATIC))


def _quaternions(points: Any) -> Floats:
    """Return unit quaternions. Those of matrices have their scalar part last."""
    rows = np.asarray(points, dtype=np.float64).reshape(len(points), -1)
    if rows.shape[1] != 4:
        # Each row of 4 q q' is a multiple of q, and that with the largest diagonal entry is the most precise.
        outer = (rows @ _QUADRATIC.reshape(16, 9).T).reshape(-1, 4, 4) + np.eye(4)
        rows = outer[np.arange(len(rows)), outer.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _quadratic_form() -> Floats:
    """Return the matrix of a quaternion ``(v, w)`` as a form: ``(w w - v'v) I + 2 v v' + 2 w [v]``."""
    eye = np.eye(3)
    form = np.zeros((4, 4, 3, 3))
    form[:3, :3] = 2 * np.einsum("ik,jl->ijkl", eye, eye) - np.multiply.outer(eye, eye)
    form[3, 3], form[3, :3] = eye, 2 * np.cross(eye, eye[:, None])
    return (form + form.swapaxes(0, 1)) / 2


_QUADRATIC = _quadratic_form()
