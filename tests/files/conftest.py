import pytest

from metricwb.files.dataset import read_dataset
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles


@pytest.fixture
def saved(tmp_path):
    """Write a file, and return its path."""

    def saved(content, name="table"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return saved


@pytest.fixture
def seen(saved):
    """Read a file, and return the points of its measures end to end, and the notes."""

    def seen(content, roles=None, **options):
        notes = []
        dataset = read_dataset([saved(content)], roles or Roles(), ReadOptions(say=notes.append, **options))
        return [point for own in dataset.measures.values() for point in own.points.tolist()], "\n".join(notes)

    return seen
