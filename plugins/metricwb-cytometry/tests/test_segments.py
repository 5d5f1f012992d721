"""Files written byte by byte, with the slips of real instruments."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from metricwb_cytometry import read_fcs

import metricwb as mwb
from metricwb import registry

pytestmark = pytest.mark.filterwarnings("ignore::metricwb.MetricwbWarning")
EVENTS = np.array([[100, 700], [300, 20], [1000, 515]])
FLOATS = EVENTS.astype("<f4").tobytes()
START = 700


def pairs(text):
    return ("/" + "".join(f"{key}/{value}/" for key, value in text.items())).encode()


def fcs(data=FLOATS, header=(0, 0), stated=(0, 0), supplement=None, **changes):
    """Return a file. ``header`` and ``stated`` shift the offsets of the events in HEADER and in TEXT."""
    first, last = START, START + len(data) - 1
    text = {"$PAR": 2, "$TOT": 3, "$MODE": "L", "$DATATYPE": "F", "$BYTEORD": "1,2,3,4", "$P1S": "CD4"}
    for number in (1, 2):
        text |= {f"$P{number}{key}": value for key, value in {"N": f"FL{number}", "B": 32, "R": 1024}.items()}
    text |= {"$BEGINDATA": first + stated[0], "$ENDDATA": last + stated[1]}
    text |= {f"${key}": value for key, value in changes.items()}
    tail = pairs(supplement) if supplement else b"0" * 8
    if supplement:
        text |= {"$BEGINSTEXT": last + 1, "$ENDSTEXT": last + len(tail)}
    offsets = (58, 57 + len(pairs(text)), first + header[0], last + header[1], 0, 0)
    start = b"FCS3.1    " + b"".join(b"%8d" % offset for offset in offsets)
    return (start + pairs(text)).ljust(START) + data + tail


def integers(size, order):
    return b"".join(int(value).to_bytes(size, order) for value in EVENTS.ravel())


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.fcs").write_bytes(content)
        return read_fcs(tmp_path / "a.fcs", **options)

    return read


SWAPPED = np.frombuffer(FLOATS, np.uint8).reshape(-1, 4)[:, [2, 3, 0, 1]].tobytes()
FILES = {
    "TEXT a byte early": fcs(stated=(-1, -1)),
    "TEXT a byte late": fcs(stated=(1, 1)),
    "HEADER a byte early": fcs(header=(-1, -1)),
    "integers a byte early": fcs(integers(2, "big"), (-1, -1), DATATYPE="I", BYTEORD="2,1", P1B=16, P2B=16),
    "end at the start": fcs(header=(0, -23), stated=(0, -23)),
    "end a byte late": fcs(header=(0, 1), stated=(0, 1)),
    "no offsets in HEADER": fcs(header=(-START, -START - 23)),
    "logarithmic floats": fcs(P1E="4,1"),
    "an empty value": fcs(COM="", SRC=""),
    "a delimiter in a value": fcs(DATE="1//2//2024"),
    "mixed byte order": fcs(SWAPPED, BYTEORD="3,4,1,2"),
    "padded byte order": fcs(EVENTS.astype(">f4").tobytes(), BYTEORD=" 4, 3, 2, 1 "),
    "doubles": fcs(EVENTS.astype("<f8").tobytes(), DATATYPE="D"),
    "24 bits": fcs(integers(3, "little"), DATATYPE="I", BYTEORD="1,2,3", P1B=24, P2B=24),
    "24 bits from the top": fcs(integers(3, "big"), DATATYPE="I", BYTEORD="4,3,2,1", P1B=24, P2B=24),
    "bits above the range": fcs((EVENTS + 2**20).astype("<u4").tobytes(), DATATYPE="I"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_file_gives_the_same_events(read, name):
    assert read(FILES[name]).to_dict("list") == {"CD4": [100, 300, 1000], "FL2": [700, 20, 515]}


def test_a_disagreement_on_the_start_is_said(read):
    with pytest.warns(mwb.MetricwbWarning, match="from byte 700"):
        read(FILES["TEXT a byte early"])


def test_a_gain_applies_to_linear_channels_alone(read):
    frame = read(fcs(integers(4, "little"), DATATYPE="I", P1E="4,0", P1G=2, P2E="0,0", P2G=2))
    np.testing.assert_allclose(frame, np.column_stack([10 ** (EVENTS[:, 0] / 256), EVENTS[:, 1] / 2]))


@pytest.mark.parametrize(
    "content",
    [fcs(supplement={"$SPILLOVER": "2,FL1,FL2,1,0.5,0,1"}), fcs(COMP="2,FL1,FL2,1,0.5,0,1")],
)
def test_the_spillover_is_found(read, content):
    assert read(content, compensate=True)["FL2"].tolist() == [650, -130, 15]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (fcs(COMP="2,1,0.5,0,1"), r"\$COMP.*leave out compensate"),
        (fcs(TOT=4), "announces 4 events"),
        (fcs(BYTEORD="little"), "BYTEORD"),
        (fcs(DATATYPE="A"), "DATATYPE"),
        (fcs(DATATYPE="I", P1B=10), "10 bits"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, compensate=True)


def test_a_list_mode_file_holds_two_data_sets(tmp_path):
    path = tmp_path / "a.LMD"
    path.write_bytes(fcs(NEXTDATA=len(fcs())) + fcs((2 * EVENTS).astype("<f4").tobytes()))
    with pytest.warns(mwb.MetricwbWarning, match="dataset=2"):
        assert registry.readers()[".lmd"](path)["CD4"].tolist() == [100, 300, 1000]
    assert read_fcs(path, dataset=2)["CD4"].tolist() == [200, 600, 2000]


def test_any_damage_gives_events_or_a_plain_error(read):
    rng, whole = np.random.default_rng(0), 0
    for content in list(FILES.values()) * 20:
        changed = bytearray(content)
        for at in rng.integers(0, 300, 2):
            changed[at] = rng.choice(list(b"/019 -e.\0\xff"))
        with suppress(ValueError), warnings.catch_warnings(action="error", category=RuntimeWarning):
            whole += len(read(bytes(changed))) == 3
    assert 0 < whole < 20 * len(FILES)
