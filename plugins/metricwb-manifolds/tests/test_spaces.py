import numpy as np
import pandas as pd
import pytest
from metricwb_manifolds import AffineInvariant, Bures, Geomstats, LogEuclidean, Poincare, Rotation
from scipy import linalg
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation as Turns

import metricwb as mwb

METRICS = [AffineInvariant(), LogEuclidean(), Bures(), Poincare(), Rotation()]
every_metric = pytest.mark.parametrize("metric", METRICS, ids=lambda metric: metric.name)


def covariances(count, size, seed=0):
    factors = np.random.default_rng(seed).normal(size=(count, size, 2 * size))
    return factors @ factors.swapaxes(1, 2)


def bures(a, b):
    root = linalg.sqrtm(a)
    return np.trace(a + b - 2 * linalg.sqrtm(root @ b @ root)) ** 0.5


BY_SCIPY = {
    "spd": lambda a, b: np.linalg.norm(np.log(linalg.eigvalsh(a, b))),
    "log-euclidean": lambda a, b: np.linalg.norm(linalg.funm(a, np.log) - linalg.funm(b, np.log)),
    "bures": bures,
    "poincare": lambda a, b: np.arccosh(1 + 2 * (a - b) @ (a - b) / (1 - a @ a) / (1 - b @ b)),
    "rotation": lambda a, b: Turns.from_matrix(a.T @ b).magnitude(),
}


@every_metric
def test_it_keeps_its_promises(metric):
    mwb.testing.check_metric(metric)


@pytest.mark.parametrize(
    ("metric", "size"),
    [(metric, size) for metric in METRICS[:3] for size in (1, 7, 30)] + [(m, 0) for m in METRICS[3:]],
)
def test_distances_are_those_of_the_definition(metric, size):
    points = covariances(38, size) if size else metric.sample_points(38, np.random.default_rng(0))
    x, y = points[2:], points[:2]
    expected = [[BY_SCIPY[metric.name](a, b) for b in y] for a in x[::5]]
    np.testing.assert_allclose(metric.pairwise(x, y)[::5], expected, rtol=1e-8)
    assert metric.pairwise(x[:3], x[:3]).diagonal().max() < 1e-12


@pytest.mark.parametrize("container", [list, lambda stack: stack], ids=["list", "stack"])
def test_scipys_rotations_are_points(container):
    turns = Turns.from_rotvec([[0, 0, 10], [0, 0, 50]], degrees=True)
    (atom,) = mwb.barycenter([container(turns)], 1, metric=Rotation()).support
    np.testing.assert_allclose(Turns.from_quat(atom).as_rotvec(degrees=True), [0, 0, 30], atol=1e-6)


def test_units_that_differ_by_far_cost_no_precision():
    points, scale = covariances(5, 4), np.array([1e-9, 1, 1e3, 1e9])
    scaled = AffineInvariant().check_points(points * np.outer(scale, scale))
    expected = AffineInvariant().pairwise(points, points)
    np.testing.assert_allclose(AffineInvariant().pairwise(scaled, scaled), expected, atol=1e-11)


def test_large_matrices_that_differ_by_far_cost_no_precision():
    values = np.logspace(-7, 7, 20)
    turn = np.linalg.qr(covariances(1, 20)[0])[0]
    factor = np.linalg.cholesky(turn / np.linspace(1, 2, 20) @ turn.T)
    distance = AffineInvariant().pairwise([factor @ factor.T], [factor * values @ factor.T]).item()
    assert distance == pytest.approx(np.linalg.norm(np.log(values)), rel=1e-9)


@every_metric
def test_equal_points_cost_nothing(metric):
    points = metric.sample_points(1, np.random.default_rng(0)).repeat(5, axis=0)
    assert mwb.barycenter([points], 2, metric=metric).cost < 1e-25


def _gram(values):
    factor = np.array([[values[0], 0], values[1:]])
    return factor @ factor.T


@every_metric
@pytest.mark.parametrize("power", [1, 2])
def test_one_free_atom_is_the_centre(metric, power):
    rng = np.random.default_rng(0)
    place, start = {
        "poincare": (lambda values: values / (1 + np.linalg.norm(values)), np.zeros(2)),
        "rotation": (lambda values: Turns.from_rotvec(values).as_matrix(), np.zeros(3)),
    }.get(metric.name, (_gram, np.array([2.0, 0, 2])))
    points = np.array([place(start + 0.6 * rng.normal(size=len(start))) for _ in range(9)])
    best = minimize(lambda values: np.mean(metric.pairwise([place(values)], points) ** power), start)
    assert mwb.barycenter([points], 1, metric=metric, power=power).cost == pytest.approx(best.fun, rel=1e-4)


def test_rotations_cost_the_same_in_every_form():
    turns = Turns.from_rotvec(np.random.default_rng(0).normal(scale=0.4, size=(20, 3)))
    quaternions = turns.as_quat() * np.resize([1, -1], (20, 1))
    forms = turns.as_matrix(), turns.as_matrix().reshape(20, 9), quaternions, np.roll(quaternions, 1, axis=1)
    results = [mwb.barycenter([form], 1, metric=Rotation()) for form in forms]
    assert [result.support.shape[1:] for result in results] == [(3, 3), (9,), (4,), (4,)]
    assert [result.cost for result in results] == pytest.approx([results[0].cost] * 4)
    assert Rotation().pairwise(forms[0], quaternions).diagonal().max() < 1e-12


@pytest.mark.parametrize(
    ("metric", "good", "bad", "message"),
    [
        (AffineInvariant(), np.eye(2), [[1, 2], [2, 1]], "is not positive definite"),
        (LogEuclidean(), np.eye(2), [[1, 1], [1, 1]], "is not positive definite"),
        (Bures(), np.eye(2), [[1, 0], [0, 0]], "is not positive definite"),
        (Bures(), np.eye(2), [[1, 0.5], [0, 1]], "is not symmetric"),
        (Bures(), np.eye(2), [[1, np.nan], [np.nan, 1]], "has the coordinate nan"),
        (Bures(), np.eye(2), np.eye(3), r"has shape \(3, 3\)"),
        (Poincare(), [0, 0.5], [0, 1], "has the length 1"),
        (Rotation(), np.eye(3), -np.eye(3), "is no rotation but a reflection"),
        (Rotation(), np.eye(3), 2 * np.eye(3), "is no rotation"),
        (Rotation(), [0, 0, 0, 1], [0, 0, 1, 1], "is no rotation"),
    ],
)
def test_an_invalid_point_is_named(metric, good, bad, message):
    with pytest.raises(ValueError, match=f"measure 0: row 1 {message}"):
        mwb.barycenter([[good, bad]], 1, metric=metric)


@pytest.mark.parametrize(
    ("metric", "name"), list(zip(METRICS, ["riemann", "logeuclid", "wasserstein"], strict=False))
)
def test_distances_are_pyriemanns(metric, name):
    peer = pytest.importorskip("pyriemann.geometry.distance")
    x, y = covariances(3, 5), covariances(40, 5, seed=1)
    np.testing.assert_allclose(metric.pairwise(x, y), peer.pairwise_distance(x, y, metric=name), rtol=1e-10)


def test_a_geomstats_space_gives_the_same_answers():
    pytest.importorskip("geomstats", exc_type=ImportError)
    from geomstats.geometry.hypersphere import Hypersphere
    from geomstats.geometry.poincare_ball import PoincareBall
    from geomstats.geometry.spd_matrices import SPDMatrices

    for space, own in ((PoincareBall(2), Poincare()), (SPDMatrices(3), AffineInvariant())):
        points = own.sample_points(12, np.random.default_rng(0))
        adapted = Geomstats(space, nonpositive_curvature=True)
        for power in (1, 2):
            found, expected = (mwb.barycenter([points], 1, metric=m, power=power) for m in (adapted, own))
            assert found.cost == pytest.approx(expected.cost, rel=1e-4)
    with pytest.raises(ValueError, match="row 1 does not belong to Hypersphere"):
        mwb.barycenter([[[0, 0, 1], [0, 1, 1]]], 1, metric=Geomstats(Hypersphere(2)))


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_rotations_of_geomstats_have_its_distances_and_logarithms_without_its_slow_calls(size, monkeypatch):
    pytest.importorskip("geomstats", exc_type=ImportError)
    from geomstats.geometry.special_orthogonal import SpecialOrthogonal

    space, halves = SpecialOrthogonal(size), np.random.default_rng(0).normal(size=(6, size, size))
    halves[:2] *= 1e-6
    points = linalg.expm(halves - halves.swapaxes(1, 2))
    distances, vectors = space.metric.dist(points[0], points), space.metric.log(points, points[2])
    monkeypatch.setattr(space, "log", None)
    adapted = Geomstats(space)
    np.testing.assert_allclose(adapted.pairwise(points[:1], points)[0], distances, atol=1e-12)
    np.testing.assert_allclose(adapted.log(points, points[2]), vectors, atol=1e-9)
    half_turn = np.diag([-1.0, -1.0] + [1.0] * (size - 2))
    assert adapted.pairwise([np.eye(size)], [half_turn]).item() == pytest.approx(np.pi)
    assert mwb.barycenter([points[[0, 2]]], 1, metric=adapted).cost == pytest.approx(distances[2] ** 2 / 4)


def test_complex_matrices_of_geomstats_cost_half_as_much_as_their_real_forms(tmp_path):
    pytest.importorskip("geomstats", exc_type=ImportError)
    from geomstats.geometry.hpd_matrices import HPDMatrices

    factors = np.random.default_rng(0).normal(size=(2, 6, 2, 4, 2)) @ [1, 1j]
    stacks, adapted = factors @ factors.conj().swapaxes(2, 3), Geomstats(HPDMatrices(2))
    real_forms = np.block([[stacks.real, -stacks.imag], [stacks.imag, stacks.real]])
    result = mwb.barycenter(list(stacks), 2, metric=adapted)
    assert 2 * result.cost == pytest.approx(mwb.barycenter(list(real_forms), 2, metric="spd").cost, rel=1e-4)
    result.save(tmp_path / "result.mwb")
    np.testing.assert_array_equal(mwb.load(tmp_path / "result.mwb").support, result.support)
    with pytest.raises(ValueError, match="row 1 does not belong to HPDMatrices"):
        mwb.barycenter([[np.eye(2), [[2, 1j], [1j, 2]]]], 1, metric=adapted)


@pytest.mark.parametrize("metric", METRICS[:3], ids=lambda metric: metric.name)
@pytest.mark.parametrize("beside", [np.float32, np.float64])
def test_a_matrix_is_singular_by_its_own_precision(metric, beside):
    rng = np.random.default_rng(0)
    factors = [np.array([[0.1], [0.3]]), *(rng.normal(size=(n, n - 1)) for n in (2, 3, 8, 30) * 10)]
    for factor in factors:
        single, identity = factor.astype(np.float32), np.eye(len(factor), dtype=beside)
        with pytest.raises(ValueError, match=r"row 1 .* singular within the precision"):
            mwb.barycenter([[identity, single @ single.T]], 1, metric=metric)
    close = [[1, 1 - 1e-9], [1 - 1e-9, 1]], [[10**7 + 1, 10**7], [10**7, 10**7 + 1]]
    assert len(metric.check_points(np.array(close))) == 2
    assert len(metric.check_points(np.array([[[1, 0.9999], [0.9999, 1]]], dtype=np.float32))) == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_point_is_on_the_boundary_by_its_own_precision(dtype):
    for row in np.random.default_rng(0).normal(size=(30, 3)).astype(dtype):
        unit = row / np.linalg.norm(row)
        with pytest.raises(ValueError, match=r"row 1 .* not inside the open unit ball"):
            mwb.barycenter([[np.zeros(3), unit]], 1, metric=Poincare())
        assert len(Poincare().check_points(unit[None] * dtype(1 - 1e-5))) == 1


def still_and_turned(names, order):
    turns = Turns.from_rotvec([[0, 0, 0], [0, 0, np.pi]])
    return turns, pd.DataFrame(turns.as_quat()[:, order], columns=names.split())


@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("qw qx qy qz", [3, 0, 1, 2]),
        ("x y z w", [0, 1, 2, 3]),
        ("Quat_Z Quat_W Quat_X Quat_Y", [2, 3, 0, 1]),
        ("real i_part j_part k_part", [3, 0, 1, 2]),
    ],
)
def test_scipys_rotations_meet_columns_by_name(names, order):
    turns, frame = still_and_turned(names, order)
    options = {"metric": Rotation(), "power": 1}
    result = mwb.fixed_support([frame], frame, **options)
    for given in (turns, list(turns), pd.Series(list(turns))):
        assert result.nearest(given, Rotation()).tolist() == [0, 1]
    assert result.nearest(turns[0], Rotation()).tolist() == [0]
    assert result.assign([turns], Rotation()).labels[0].tolist() == [0, 1]
    costs = [
        mwb.barycenter([frame[:1]], 1, keep=turns[0], **options).cost,
        mwb.barycenter([frame[:1]], 1, sites=turns[:1], **options).cost,
        mwb.barycenter([turns[:1], frame[:1]], 1, **options).cost,
        mwb.fixed_support([frame[:1]], turns[:1], **options).cost,
        mwb.transport(turns[:1], frame[:1], **options).cost,
    ]
    assert costs == pytest.approx([0] * 5, abs=1e-9)
    model = mwb.RobustBarycenter(2, keep=turns, **options).fit(frame)
    assert model.labels_.tolist() == model.predict(turns).tolist() == [0, 1]


def test_an_unknown_order_of_a_quaternion_is_said():
    turns, frame = still_and_turned("q0 q1 q2 q3", [3, 0, 1, 2])
    result = mwb.fixed_support([frame], frame, metric="rotation")
    with pytest.raises(ValueError, match="do not tell which column is the scalar part"):
        result.nearest(turns)
    assert result.nearest(turns.as_quat()[..., [3, 0, 1, 2]]).tolist() == [0, 1]
    result = mwb.fixed_support([turns], turns, metric="rotation")
    assert result.nearest(list(turns)).tolist() == [0, 1]
    assert result.nearest(turns[1]).tolist() == [1]
    frame.columns = ["qw", "qx", "qy", "qz"]
    for place in (result.nearest, lambda given: result.assign([given])):
        with pytest.warns(mwb.MetricwbWarning, match="read by position"):
            place(frame)
    assert result.nearest(frame[["qx", "qy", "qz", "qw"]]).tolist() == [0, 1]
