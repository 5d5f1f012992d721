"""Parse the values of flags and arguments. A function raises ValueError with the form that it expects."""

import csv
import os
import re
import shlex
from ast import literal_eval
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError

if TYPE_CHECKING:
    from metricwb.files.options import ReadOptions

_T = TypeVar("_T")
#: The flags that name such a file. The first three give the metric.
METRIC_FILES = ("distances", "edges", "costs")
FILE_FLAGS = (*METRIC_FILES, "sites", "keep")
#: What such a file takes over from the flags of the points. Its layout is its own.
_INHERITED = ("encoding", "decimal", "day_first", "no_default_na", "readers", "reader_options")
#: Flags that may be given several times.
_REPEATABLE = ("na", "where")


class Parsed(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A click type made of one of the functions below."""

    def __init__(self, parse: Callable[[str], Any], name: str) -> None:
        self.parse = parse
        self.name = name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


class Named(NamedTuple):
    """A registered name, or ``MODULE:OBJECT``, with options for its factory."""

    name: str
    options: dict[str, Any]

    @property
    def is_import(self) -> bool:
        """Whether building this runs a module that the user names."""
        return ":" in self.name


def names(text: str) -> tuple[str, ...]:
    """Split ``a,b,"c, d"``."""
    items = tuple(
        item.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for item in row
    )
    if not any(items):
        raise ValueError("give one name or more, with commas between them")
    return tuple(filter(None, items))


def named(text: str) -> Named:
    """Split ``minkowski:p=3``, ``coreset:epsilon=0.1,relax=true`` or ``clocks:Clock:hours=12``."""
    if found := re.fullmatch(r"((?:[\w.]+|[^=]+\.py):[^\W\d][\w.]*)(?::(.*))?", text.strip()):
        return Named(found[1], keywords(found[2] or ""))
    name, _, rest = text.partition(":")
    return Named(name.strip(), keywords(rest))


def several_named(text: str) -> list[Named]:
    """Split ``kmeans,kcenter``. Among options a comma parts those, so such a text is one plugin."""
    return [named(text)] if "=" in text else [named(each) for each in names(text)]


def keywords(text: str) -> dict[str, Any]:
    """Split ``epsilon=0.1,relax=true``."""
    options = {}
    for item in re.split(r",(?=\s*[\w-]+\s*=)", text) if text else ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or not key:
            raise ValueError(f"{item!r} is not OPTION=VALUE; write as in p=3")
        options[key.replace("-", "_")] = _literal(value)
    return options


def _literal(text: str) -> Any:
    words = {"true": True, "false": False, "none": None, "inf": float("inf")}
    try:
        return words[text.lower()] if text.lower() in words else literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _share(text: str) -> float:
    return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)


def fraction(text: str) -> float:
    """Read ``0.05`` or ``5%``."""
    try:
        value = _share(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a fraction; write 0.05 or 5%") from None
    if not 0 <= value < 1:
        raise ValueError(f"{text} is not a fraction from 0 to below 1; write 0.05 or 5% for five per cent")
    return value


def _pair(text: str) -> tuple[float, float]:
    """Read ``0.05``, or ``0.05:0.6`` for the two-sided problem, whose second part may be 1 or more."""
    first, colon, second = text.partition(":")
    try:
        spare = _share(second) if colon else 0.0
    except ValueError:
        spare = -1.0
    if not 0 <= spare < float("inf"):
        raise ValueError(f"{second!r} is not a share from 0; write a two-sided budget as in 0.05:0.6")
    return fraction(first), spare


def _refuse_decimal_comma(text: str, has_sides: bool = True) -> None:
    if re.fullmatch(r"0,(\d\d+|[1-9])|[1-9]\d*,\d+%", text):
        pair = ""
        if has_sides and re.fullmatch(r"0,[1-9]\d*", text):
            pair = f", or {text.replace(',', ':')} for a two-sided budget"
        raise ValueError(f"{text} is ambiguous; write {text.replace(',', '.')} with a decimal point{pair}")


def budgets(text: str) -> tuple[tuple[float, float], ...]:
    """Read ``0,0.05,10%,0.03:0.6``."""
    _refuse_decimal_comma(text)
    try:
        return tuple(map(_pair, text.split(",")))
    except ValueError as error:
        with suppress(ValueError):
            if text.count(",") == 1 and _pair(pair := text.replace(",", ":")):
                error.args = (f"{error}; for one two-sided budget, write {pair}",)
        raise


def budget(text: str) -> tuple[float, float]:
    """Read one budget. As there is no list of them here, a comma may stand for the colon."""
    _refuse_decimal_comma(text)
    if text.count(",") + text.count(":") > 1:
        raise ValueError("give one fraction, or Z1:Z2 for both sides; to compare several use: metricwb sweep")
    return _pair(text.replace(",", ":"))


def limits(text: str) -> tuple[float | None, float | None]:
    """Read ``0.1,0.3``, ``10%,`` or ``,30%``."""
    try:
        low, high = (
            None if item.strip().lower() in ("", "none") else _share(item) for item in re.split("[,:]", text)
        )
    except ValueError:
        raise ValueError(f"{text!r} is not LOW,HIGH; write 0.1,0.3, or leave one empty as in ,30%") from None
    return low, high


def balance(text: str) -> float:
    """Read ``0.8`` or ``80%``."""
    _refuse_decimal_comma(text, has_sides=False)
    with suppress(ValueError):
        if 0 <= (value := _share(text)) <= 1:
            return value
    raise ValueError(f"{text!r} is not a ratio from 0 to 1; write 0.8 or 80% for four fifths")


def balances(text: str) -> tuple[float, ...]:
    """Read ``0,0.8,1``."""
    if re.fullmatch(r"0,([2-9]|\d\d+)", text):
        _refuse_decimal_comma(text, has_sides=False)
    return tuple(map(balance, text.split(",")))


def capacity(text: str) -> float | str:
    """Read a number, or else take the text for a column. ``column=2`` is a column too."""
    try:
        value = float(text)
    except ValueError:
        return text.removeprefix("column=")
    if not value >= 0:
        raise ValueError(f"{text} is no capacity; give a number from 0, or the name of a column of --sites")
    return value


def counts(text: str) -> tuple[int, ...]:
    """Read ``2,4,8`` or ``2-6``."""
    found: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", item)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= int(match[1]) + 1000:
            raise ValueError(f"{item!r} is not a whole number from 1 or a short range; write 2,4,8 or 2-6")
        found += range(int(match[1]), int(match[2] or match[1]) + 1)
    return tuple(found)


def measure_weights(text: str) -> str | tuple[float, ...] | None:
    """Read ``equal``, ``size``, ``mass`` or ``3,1,1``."""
    if text in ("equal", "size", "mass"):
        return None if text == "equal" else text
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise ValueError(f"{text!r} is not equal, size, mass, or one number a measure as in 3,1,1") from None


def delimiter(text: str) -> str:
    """Read one character, or its name."""
    known = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    found = known.get(text.lower(), text)
    if len(found) != 1 or not found.isascii() or found in '"\r\n' or found.isalnum():
        raise ValueError(f"{text!r} is not a separator; give one ASCII sign, or tab or space")
    return found


@dataclass(frozen=True)
class FileArgument:
    """``PATH`` or ``PATH:flag=value,...``, as typed after ``flag``.

    Attributes:
        stated: Its flags, by the names that ``ReadOptions`` has for them.
        words: The same as they were typed.
        known: The flags that it may have.
    """

    flag: str
    path: str
    stated: Mapping[str, Any] = field(default_factory=dict)
    words: tuple[str, ...] = ()
    known: tuple[str, ...] = ()

    def __fspath__(self) -> str:
        return self.path

    def with_flag(self, flag: str) -> str:
        """Return this argument as it is typed with one more flag, such as --transpose."""
        return shlex.quote(f"{self.path}:{','.join([*self.words, flag.removeprefix('--')])}")

    def read(self, read: Callable[..., _T], shared: "ReadOptions") -> _T:
        """Call a reader with this file's flags. Its messages then show flags as FILE:flag=value."""
        inherited = {name: getattr(shared, name) for name in _INHERITED}
        options = replace(
            type(shared)(**inherited),
            **self.stated,
            say=lambda note: shared.say(self._respelled(note)),
            spell=self._respelled,
        )
        try:
            return read(self.path, options=options)
        except InputError as error:
            raise InputError(self._respelled(str(error))) from None

    def _respelled(self, message: str) -> str:
        """Turn "--skip-rows 1" into "--costs FILE:skip-rows=1", keeping the flags that the file has."""
        value = r"(?:=| (?=N\b|NAME|tab\b|\d|'|[.,](?:[ )]|$)))"
        pattern = rf"(?<!\S)--({'|'.join(self.known)})(?![\w-]|:)({value})?"

        def respell(found: re.Match[str]) -> str:
            name = found[1]
            kept = [word for word in self.words if name in _REPEATABLE or word.partition("=")[0] != name]
            start = shlex.quote(f"{self.path}:{''.join(f'{word},' for word in kept)}")
            equals = "=" if found[2] else ""
            return f"{self.flag} {start}{name}{equals}"

        return re.sub(pattern, respell, message)


class FileArgumentType(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Parses the flags after the colon with the declarations that the points' own flags have."""

    name = "file"

    def __init__(self, declare: Callable[[Any], Any]) -> None:
        self.parser = declare(click.Command("file", add_help_option=False))
        spellings = (name for option in self.parser.params for name in (*option.opts, *option.secondary_opts))
        self.known = tuple(name.removeprefix("--") for name in spellings)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, FileArgument):
            return value
        flag = param.opts[0] if param else ""
        flags = "|".join(self.known)
        colon = None if os.path.exists(value) else re.search(rf":(?=(?:{flags})(?:[=,]|$))", value)
        if colon is None:
            path, _, rest = value.rpartition(":")
            if os.path.isfile(path) and not os.path.exists(value):
                typed = rest.partition("=")[0]
                self.fail(
                    f"{typed!r} is no reading flag{suggestion(typed, self.known)}; use {listed(self.known)}"
                )
            return FileArgument(flag, value, known=self.known)
        words = re.split(rf",(?=(?:{flags})(?:[=,]|$))", value[colon.end() :])
        try:
            parsed = self.parser.make_context(flag, [f"--{word}" for word in words]).params
        except click.UsageError as error:
            self.fail(error.format_message())
        stated = {name: given for name, given in parsed.items() if given not in (None, ())}
        return FileArgument(flag, value[: colon.start()], stated, tuple(words), self.known)
