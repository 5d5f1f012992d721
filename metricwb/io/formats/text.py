"""From the bytes of a text file, packed or not, to its table."""

from typing import IO

from metricwb.errors import InputError
from metricwb.io.formats.aligned import without_dictionaries
from metricwb.io.formats.decode import to_utf8
from metricwb.io.formats.delimited import read_delimited
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.other_formats import refuse_unreadable, warning_about
from metricwb.io.formats.packed import unpack
from metricwb.io.formats.table import Table
from metricwb.io.formats.triangles import as_square


def read_text(stream: IO[bytes], name: str, options: ReadOptions) -> list[Table]:
    """Read delimited text. A format that only looks like it is named."""
    data = unpack(stream, name)
    refuse_unreadable(data, name)
    data = to_utf8(data, name, options)
    refuse_unreadable(data, name)
    warning = warning_about(data, name) if options.skip_rows is None else None
    data, options = (
        as_square(data, name, options) if options.square else (without_dictionaries(data), options)
    )
    try:
        table = read_delimited(data, name, options)
    except InputError as error:
        raise (InputError(warning) if warning else error) from None
    if warning:
        numbers = [at for at in range(len(table.header)) if table.holds_numbers(at)]
        if not numbers or any(table.frame[at].dtype.kind == "O" for at in numbers):
            raise InputError(warning)
        options.say(warning)
    return [table]
