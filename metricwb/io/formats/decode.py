"""From the bytes of a file to UTF-8 with plain line ends."""

import codecs
import io
import re
from itertools import islice

from metricwb.base.wording import quoted
from metricwb.errors import InputError
from metricwb.io.formats.options import ReadOptions

# UTF-32 comes first, as its mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]
#: Tuned. So many bytes of words with accents decide the code page.
_SAMPLE_BYTES = 100_000
_WORD = re.compile(rb"[^\x00-\x2f;]+")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")


def to_utf8(data: bytes, name: str, options: ReadOptions) -> bytes:
    """Return the text as UTF-8, with no byte-order mark, NUL or lone carriage return."""
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    encoding = encoding or options.encoding or _unmarked_utf16(data[:2000])
    if encoding:
        data = _decode(data, encoding, name).encode(errors="replace")
    if len(_BINARY.findall(data[:2000])) > 2:
        raise InputError(f"{name} is not text, Excel, Parquet, NumPy or an image; save it as one of these")
    if not data.isascii() and not _is_utf8(data):
        data = _decode_legacy(data, name, options).encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")
    return re.sub(rb"\r\r\n|\r(?!\n)", b"\n", data) if b"\r" in data else data


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decode(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown; try utf-8, cp1252 or utf-16") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line} is not {encoding} text; pass the right --encoding") from None
    except ValueError:
        raise InputError(f"{name} is not {encoding} text; pass the right --encoding") from None


def _decode_legacy(data: bytes, name: str, options: ReadOptions) -> str:
    lines = islice((line for line in io.BytesIO(data) if not line.isascii()), 2000)
    words = list(dict.fromkeys(word for line in lines for word in _foreign_words(line)))
    legacy = [word for word in words if not _is_utf8(word)] or words
    if 2 * len(legacy) <= len(words):  # A UTF-8 file that was edited in another program.
        encoding, text = "cp1252", _western(data.decode(errors="surrogateescape"))
    else:
        encoding = _code_page(legacy)
        text = _decode(data, encoding, name)
    example = quoted(legacy[0].decode(encoding, "replace"))
    options.say(f"{name} is not UTF-8; read as {encoding}, which gives {example} (if wrong, pass --encoding)")
    return text


def _foreign_words(line: bytes) -> list[bytes]:
    return [word for word in _WORD.findall(line) if not word.isascii()]


def _western(text: str) -> str:
    """Read the bytes that UTF-8 rejected as Windows Western."""
    rejected = {
        0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
    }
    return text.translate(rejected)


def _code_page(words: list[bytes]) -> str:
    from charset_normalizer import from_bytes

    matches = from_bytes(b" ".join(words)[:_SAMPLE_BYTES], cp_isolation=_CODE_PAGES, threshold=0.5)
    best = matches.best()
    if best is None:
        return "latin-1"
    # A few accented letters fit most code pages, and Western is by far the commonest.
    western = [match.chaos for match in matches if "cp1252" in match.could_be_from_charset]
    accents = sum(byte > 127 for word in words for byte in word) / sum(map(len, words))
    return "cp1252" if western and (western[0] <= best.chaos or accents < 0.4) else best.encoding
