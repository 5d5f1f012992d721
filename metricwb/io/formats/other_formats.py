"""Formats that metricwb knows only by their first bytes, so that it can name them."""

import re

from metricwb.errors import InputError

_SAVE = "save the table as CSV or Parquet"
_REMEDIES = {"FCS": "end the file's name in .fcs, and install the plugin metricwb-cytometry if it is missing"}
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
    "ARFF": rb"(%.*+\n|\r?\n)*+(?i:@relation)",
    "Pajek": rb"(?i:\*vertices) ++\d",
    "GML": rb"(Creator .*+\n)?graph\s*+\[",
}
_START = 20_000


def _match(data: bytes, formats: dict[str, bytes]) -> str | None:
    start = data[:_START].removeprefix(b"\xef\xbb\xbf")
    return next((kind for kind, pattern in formats.items() if re.match(pattern, start)), None)


def refuse_unreadable(data: bytes, name: str) -> None:
    """Stop with the name of the format if it holds no rows of text."""
    if kind := _match(data, _UNREADABLE):
        raise InputError(
            f"{name} is in the {kind} format, which metricwb does not read; {_REMEDIES.get(kind, _SAVE)}"
        )


def warning_about(data: bytes, name: str) -> str | None:
    """Return a sentence that names the format, if it has rows of text but is no plain table."""
    kind = _match(data, _WITH_ROWS)
    return kind and (
        f"{name} is in the {kind} format, whose own lines metricwb does not understand; {_SAVE}, "
        "or pass --skip-rows N and --skip-footer N to read just its rows of numbers"
    )
