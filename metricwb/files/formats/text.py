"""Prepare the bytes of a text file for parsing: decode them, and refuse formats that hold no table."""

import codecs
import io
import re
from itertools import islice
from typing import IO

from metricwb.base.wording import quoted
from metricwb.errors import InputError
from metricwb.files.formats.delimited import read_delimited
from metricwb.files.formats.dialect import without_dictionaries
from metricwb.files.formats.triangles import as_square
from metricwb.files.options import ReadOptions
from metricwb.files.sources import unpack
from metricwb.files.table import FileTable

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

_PLUGINS = {"FCS": (".fcs", "metricwb-cytometry"), "sktime .ts": (".ts", "metricwb-series")}
_UNREADABLE = {
    "JSON": rb'\s*+(\{\s*+"|\[\s*+[\[{])',
    "HTML": rb"\s*+(?i:<!doctype|<html|<table)",
    "XML": rb"\s*+<\?xml",
    "PDF": rb"\s*+%PDF",
    "FCS": rb"FCS\d\.\d {4}",
    "HDF5": rb"\x89HDF",
    "NetCDF": rb"CDF[\1\2\5]",
    "MATLAB": rb"MATLAB \d\.\d MAT",
    "Feather": rb"ARROW1\0|FEA1\0",
    "SQLite": rb"SQLite format 3\0",
    "R data": rb"(RDX\d\n)?X\n\0\0\0",
    "SPSS": rb"\$FL[23]@",
    "Stata": rb"<stata_dta>",
    "pickle": rb"\x80(\x02[c\]}(]|\x03[c\]}(]|[\x04\x05]\x95)",
    "shapefile": rb"\0\0\x27\x0a",
    "LAS": rb"LASF.{0,4}\0",
    "binary PLY": rb"ply\s++format binary",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf",
    "tar": rb"(?s:.{257})ustar[\0 ]",
}
#: Text with rows of numbers below lines of its own, which --skip-rows can pass over.
_WITH_ROWS = {
    "PLY": rb"ply\s++format ascii",
    "TSPLIB": rb"([A-Z_]++ *+:.*+\n)*?DIMENSION *+: *+\d",
    "DIMACS": rb"(c( .*+)?\r?\n|\r?\n)*+p [a-z]++ ++[a-z\d]",
    "MatrixMarket": rb"%%MatrixMarket",
    "Monash .tsf": rb"([#@].*+\n|\r?\n)*?@(frequency|horizon|attribute series_name) ",
    "ARFF": rb"([%#].*+\n|\s*?\n)*+(?i:@relation)",
    "sktime .ts": rb"([%#].*+\n|\s*?\n)*+(?i:@(problemname|timestamps|univariate|classlabel|data)\s)",
    "OFF": rb"(#.*+\n)*+(ST)?C?N?OFF\s*+(#.*+\s++)*+\d++ ++\d",
    "Wavefront OBJ": rb"((#|mtllib |usemtl |[ogs] ).*+\n|\s*?\n)*+(v[nt]?( ++[-+.\de]++){2,7}\s*?\n){3}",
    "STL": rb"solid.*+\s++facet normal",
    "PCD": rb"(#.*+\n)*+VERSION .*+\nFIELDS ",
    "VTK": rb"# vtk DataFile",
    "FPS": rb"#FPS1",
    "Pajek": rb"(?i:\*vertices) ++\d",
    "GML": rb"(Creator .*+\n)?graph\s*+\[",
}
_START = 100_000  # A limit: a format must show within so many bytes.


def read_text(stream: IO[bytes], name: str, options: ReadOptions) -> list[FileTable]:
    """Read delimited text. If the file is of another known format, the error names that."""
    data = unpack(stream, name)
    _refuse(_match(data, _UNREADABLE), name)
    data = to_utf8(data, name, options)
    _refuse(_match(data, _UNREADABLE), name)
    if options.skip_rows is None:
        by_name = "FPS" if name.lower().endswith(".fps") else None  # Its header may be left out.
        _refuse(_match(data, _WITH_ROWS) or by_name, name)
    if options.square:
        data, options = as_square(data, name, options)
    else:
        data = without_dictionaries(data)
    return [read_delimited(data, name, options)]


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
        encoding = "cp1252"
        text = _western(data.decode(errors="surrogateescape"))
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


def _match(data: bytes, formats: dict[str, bytes]) -> str | None:
    start = data[:_START].removeprefix(b"\xef\xbb\xbf")
    return next((kind for kind, pattern in formats.items() if re.match(pattern, start)), None)


def _refuse(kind: str | None, name: str) -> None:
    """Stop with the name of the format, if there is one."""
    if kind is None:
        return
    remedy = "save the table as CSV or Parquet, or give metricwb a reader with the hook metricwb_readers"
    if kind in _PLUGINS:
        remedy = "end the file's name in {}, and install the plugin {} if it is missing".format(
            *_PLUGINS[kind]
        )
    elif kind in _WITH_ROWS:
        remedy += "; --skip-rows N and --skip-footer N reach any plain rows of numbers in it"
    raise InputError(f"{name} is in the {kind} format, which metricwb does not read; {remedy}")
