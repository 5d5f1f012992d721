"""Pieces of messages, and the forms in which names are compared."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_a-zA-Z]+")


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], limit: int = 30) -> str:
    """Join items with commas, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def quoted(cell: object) -> str:
    """Show a cell, cut short and with its control characters spelled out."""
    text = str(cell)
    return repr(text if len(text) <= 50 else text[:47] + "...")


def abridged(value: object) -> str:
    """Show a point or an answer on part of one line, however large it is."""
    text = " ".join(repr(value.tolist() if hasattr(value, "tolist") else value).split())
    return text if len(text) <= 80 else f"{text[:60]} ... {text[-15:]}"


def tidy(text: str) -> str:
    """Remove the differences that nobody can see: outer spaces and the composition of accents."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip().strip("\ufeff\u200b")


def folded(name: str) -> str:
    """Return the form in which names are compared, without regard to case and spacing."""
    plain = name if name.isascii() else unicodedata.normalize("NFKC", tidy(name))
    return " ".join(plain.casefold().split())


def words(name: str) -> list[str]:
    """Split StoreID, store_id and "store id" alike."""
    return [word.lower() for word in _WORD.findall(name)]


def suggestion(name: str, known: Sequence[str], form: str = " ({})") -> str:
    """Return "did you mean 'x'?" set in ``form``, or nothing if no name is near."""
    spellings = {folded(candidate): candidate for candidate in known}
    near = difflib.get_close_matches(folded(name), spellings, n=1)
    return form.format(f"did you mean {spellings[near[0]]!r}?") if near else ""


def made_distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Number the names that repeat: x, x_2, x_3."""
    seen, distinct = set(taken), []
    numbers: dict[str, int] = {}  # The last one given to each name, so that no number is tried twice.
    for name in names:
        candidate = name
        while candidate in seen:
            numbers[name] = numbers.get(name, 1) + 1
            candidate = f"{name}_{numbers[name]}"
        seen.add(candidate)
        distinct.append(candidate)
    return distinct


def calls_in_words(distances: int, centres: int) -> str:
    """Say how often a metric was called."""
    of_distances = counted(distances, "distance")
    return f"{of_distances}, {counted(centres, 'centre')}" if centres > 0 else of_distances
