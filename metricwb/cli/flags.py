"""The flags that ``fit``, ``sweep`` and ``apply`` share, in the sections that ``--help`` shows."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from metricwb.cli import values
from metricwb.cli.values import FileArgumentType, Parsed

_F = TypeVar("_F", bound=Callable[..., Any])
NAMED = Parsed(values.named, "name[:opt=val,...]")
#: The key, in the context's ``meta``, of the words that followed the command's name.
TYPED_WORDS = "metricwb.words"


class Flag(click.Option):
    """An option that belongs to a section of the help."""

    def __init__(self, *args: Any, section: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class SectionedCommand(click.Command):
    """A command whose help lists its options by section."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[TYPED_WORDS] = list(args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Other"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def flag(section: str, spelling: str, text: str, **settings: Any) -> Callable[[_F], _F]:
    """Declare an option of a section."""
    return click.option(*spelling.split(), cls=Flag, section=section, help=text, **settings)


def _together(*flags: Callable[[Any], Any]) -> Callable[[_F], _F]:
    def decorate(command: _F) -> _F:
        for declared in reversed(flags):
            command = declared(command)
        return command

    return decorate


def _joined(
    ctx: click.Context, param: click.Parameter, lists: tuple[tuple[str, ...], ...]
) -> tuple[str, ...]:
    return tuple(name for names in lists for name in names)


_NAMES: dict[str, Any] = {"type": Parsed(values.names, "col,..."), "multiple": True, "callback": _joined}
_PROBLEM = "Problem"
_METRIC = "Metric"
_COLUMNS = "Columns (by name, or by position from 0)"
_FILES = (
    "Files (detected unless given; for one FILE alone, write FILE:sheet=Roads,columns=a,b,where=mode=car)"
)

file_flags = _together(
    flag(_FILES, "--na", "More markers of a missing value, as in --na=-200,?", metavar="TEXT,...", **_NAMES),
    flag(
        _FILES,
        "--no-default-na",
        "Among categories, take NA, None and the like as values.",
        is_flag=True,
        callback=lambda ctx, param, is_given: is_given or None,  # Else one file's flags would overrule it.
    ),
    flag(_FILES, "--delimiter", "One sign, or tab or space.", type=Parsed(values.delimiter, "sign")),
    flag(
        _FILES,
        "--decimal",
        "The decimal mark; the other then groups thousands.",
        type=click.Choice([".", ","]),
    ),
    flag(_FILES, "--encoding", "Such as utf-8, cp1252 or cp932.", metavar="NAME"),
    flag(_FILES, "--header/--no-header", "Whether the first row names the columns.", default=None),
    flag(_FILES, "--skip-rows", "The number of rows above the table.", type=click.IntRange(0), metavar="N"),
    flag(_FILES, "--skip-footer", "The number of rows below it.", type=click.IntRange(0), metavar="N"),
    flag(_FILES, "--day-first/--month-first", "The order in dates like 01/02/2024.", default=None),
    flag(_FILES, "--sheet", "The sheet of a spreadsheet.", metavar="NAME"),
    flag(_FILES, "--array", "The array of a .npz file.", metavar="NAME"),
    flag(_FILES, "--images/--no-images", "Whether an array holds images or points.", default=None),
    flag(_FILES, "--background", "The background of images.", type=click.Choice(["dark", "light"])),
    flag(
        _FILES,
        "--reader-options",
        "For files that a plugin reads, as in arcsinh=150 for FCS.",
        type=Parsed(values.keywords, "opt=val,..."),
    ),
)


def _choosing_flags(prefix: str = "") -> Callable[[Any], Any]:
    return _together(
        flag(
            _COLUMNS,
            f"--columns {prefix}columns",
            "Make a point; * stands for any letters, and !COL leaves one out. Default: all with numbers.",
            **_NAMES,
        ),
        flag(
            _COLUMNS,
            f"--where {prefix}where",
            "Use only rows with this value, or with COL!=A those without it. May be repeated.",
            multiple=True,
            metavar="COL=A+B",
        ),
    )


def _file(*more: Callable[[Any], Any]) -> FileArgumentType:
    """Return the type of a file that takes the flags of every file after its name, and some more."""
    return FileArgumentType(_together(file_flags, _choosing_flags("own_"), *more))


_ROW_NAMES: Callable[[Any], Any] = click.option("--row-names")
_TRANSPOSE: Callable[[Any], Any] = click.option("--transpose", is_flag=True)
_PLAIN_FILE = _file()

files_argument: Callable[[Any], Any] = click.argument(
    "files", nargs=-1, required=True, metavar="FILE...", type=_file(_TRANSPOSE)
)

metric_flags = _together(
    flag(
        _METRIC,
        "--metric",
        "A name from 'metricwb plugins', as in minkowski:p=3, or MODULE:OBJECT. Default: euclidean.",
        type=NAMED,
    ),
    flag(
        _METRIC, "--distances", "A square table of distances, or one triangle of it.", type=_file(_ROW_NAMES)
    ),
    flag(
        _METRIC, "--edges", "A list of edges, whose shortest paths are the distances.", type=_file(_TRANSPOSE)
    ),
    flag(_METRIC, "--edge-columns", "The two ends and the length in that list.", **_NAMES),
    flag(_METRIC, "--directed", "Edges lead one way, and mass moves along them to the atoms.", is_flag=True),
    flag(
        _METRIC,
        "--costs",
        "Costs from clients to sites: a row a client, or a row a pair. FILE:transpose exchanges the two, "
        "FILE:row-names=COL names the clients, and FILE:allow-unlisted leaves out those that it lacks.",
        type=_file(_ROW_NAMES, _TRANSPOSE, click.option("--allow-unlisted", is_flag=True)),
    ),
    flag(_METRIC, "--cost-columns", "The client, the site and the cost in a row of a pair.", **_NAMES),
    flag(
        _METRIC,
        "--max-cost",
        "Forbid the pairs of --costs that cost more.",
        type=click.FloatRange(0),
        metavar="C",
    ),
)

jobs_flag: Callable[[Any], Any] = flag(
    _PROBLEM, "--jobs", "The number of threads. Default: one a core.", type=click.IntRange(1), metavar="N"
)

whole_flag: Callable[[Any], Any] = flag(
    _PROBLEM,
    "--whole",
    "Split no row between atoms, and keep capacities and balance if that can be.",
    is_flag=True,
)
BALANCE = "The least ratio of two measures' shares in an atom: 1 for equal, 0.8 for four fifths, 0 for any."

problem_flags = _together(
    flag(
        _PROBLEM,
        "--measure-weights",
        "How much each measure counts: equal (the default), size (a fair clustering), mass (its total "
        "--weight), or numbers as in 3,1,1.",
        type=Parsed(values.measure_weights, "how"),
    ),
    flag(_PROBLEM, "--sites", "Choose the atoms among the rows of this file.", type=_PLAIN_FILE),
    flag(_PROBLEM, "--keep", "Atoms that exist already. They stay, and count towards K.", type=_PLAIN_FILE),
    flag(
        _PROBLEM,
        "--weight-limits",
        "The least and the most weight of an atom, as in 0.1,0.3 or ,30%.",
        type=Parsed(values.limits, "low,high"),
    ),
    flag(
        _PROBLEM,
        "--capacity",
        "The most that an atom takes from one measure, in rows or in the units of --weight: a number, or a "
        "column of --sites. For a column whose name is a number, write column=2.",
        type=Parsed(values.capacity, "n|col"),
    ),
    flag(
        _PROBLEM, "--power", "The exponent of the distance, at least 1. Default: 2.", type=float, default=2.0
    ),
    flag(_PROBLEM, "--seed", "The random seed. Default: 0.", type=click.IntRange(0), default=0, metavar="N"),
    jobs_flag,
    metric_flags,
)

row_flags = _together(
    flag(
        _COLUMNS,
        "--group",
        "Tell the measures apart. COL:year, :month or :day groups dates; COL=A+B pools all other values. "
        "Default: each file is a measure.",
        **_NAMES,
    ),
    _choosing_flags(),
    flag(_COLUMNS, "--weight", "Holds the weight of each point.", metavar="COL"),
    flag(
        _COLUMNS,
        "--point",
        "Rows that agree here make one point: the steps of a series, or the rows of a matrix or measure. "
        "For the layers of a NumPy stack, give set. If each column is a series, write FILE:transpose.",
        **_NAMES,
    ),
    flag(
        _COLUMNS,
        "--step",
        "Orders the rows of such a point. Default: as in the file.",
        metavar="COL",
    ),
)

column_flags = _together(
    row_flags,
    flag(
        _COLUMNS, "--standardize", "Scale columns to variance 1. Atoms keep the original units.", is_flag=True
    ),
    flag(_COLUMNS, "--text", "Give the metric one column as text, not numbers.", is_flag=True),
)

output_flags = _together(
    flag("Output", "--json as_json", "Print one JSON object.", is_flag=True),
    flag("Output", "--dry-run", "Say what each file is read as, and stop.", is_flag=True),
)
