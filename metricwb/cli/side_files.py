"""The name of a file with reading flags of its own: of points, a metric, sites or atoms to keep."""

import os
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import click

from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError

if TYPE_CHECKING:
    from metricwb.io.formats.options import ReadOptions

_T = TypeVar("_T")
#: The flags that name such a file. The first three give the metric.
METRIC_FILES = ("distances", "edges", "costs")
SIDE_FILES = (*METRIC_FILES, "sites", "keep")
#: What such a file takes over from the flags of the points. Its layout is its own.
_INHERITED = ("encoding", "decimal", "day_first", "readers", "reader_options")
#: Flags whose values add up.
_REPEATED = ("na", "where")


@dataclass(frozen=True)
class SideFile:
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

    def read(self, read: Callable[..., _T], shared: "ReadOptions") -> _T:
        """Call a reader with this file's flags. Its messages then show flags in the form that reaches it."""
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
            kept = [word for word in self.words if name in _REPEATED or word.partition("=")[0] != name]
            start = shlex.quote(f"{self.path}:{''.join(f'{word},' for word in kept)}")
            return f"{self.flag} {start}{name}{'=' * bool(found[2])}"

        return re.sub(pattern, respell, message)


class SideFileType(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Parses the flags after the colon with the declarations that the points' own flags have."""

    name = "file"

    def __init__(self, declare: Callable[[Any], Any]) -> None:
        self.parser = declare(click.Command("file", add_help_option=False))
        spellings = (name for option in self.parser.params for name in (*option.opts, *option.secondary_opts))
        self.known = tuple(name.removeprefix("--") for name in spellings)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, SideFile):
            return value
        flag, flags = param.opts[0] if param else "", "|".join(self.known)
        colon = None if os.path.exists(value) else re.search(rf":(?=(?:{flags})(?:[=,]|$))", value)
        if colon is None:
            path, _, rest = value.rpartition(":")
            if os.path.isfile(path) and not os.path.exists(value):
                typed = rest.partition("=")[0]
                self.fail(
                    f"{typed!r} is no reading flag{suggestion(typed, self.known)}; use {listed(self.known)}"
                )
            return SideFile(flag, value, known=self.known)
        words = re.split(rf",(?=(?:{flags})(?:[=,]|$))", value[colon.end() :])
        try:
            parsed = self.parser.make_context(flag, [f"--{word}" for word in words]).params
        except click.UsageError as error:
            self.fail(error.format_message())
        stated = {name: given for name, given in parsed.items() if given not in (None, ())}
        return SideFile(flag, value[: colon.start()], stated, tuple(words), self.known)
