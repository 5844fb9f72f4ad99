"""Which files of a folder hold data, and which format a file is in, going by its content."""

import re
from collections import Counter
from pathlib import Path
from typing import Literal

from offloading.errors import InputError
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.text import TextFile

Format = Literal["table", "parquet", "poi", "fcd", "gpx", "kml", "nmea", "sumocfg", "net", "ns2", "mahimahi", "iperf3"]

OTHER_FILES = "files of other kinds passed over"

TABLE_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".log", ".dat", ".parquet"})

_XML_ROOTS: dict[str, Format] = {
    "gpx": "gpx",
    "kml": "kml",
    "net": "net",
    **dict.fromkeys(("configuration", "sumoConfiguration", "libsumoConfiguration"), "sumocfg"),
    **dict.fromkeys(("additional", "add", "pois", "shapes"), "poi"),
}
_NOT_DATA = (".", "_", "readme", "licen")


def format_of(path: Path, hints: Hints) -> Format:
    if _is_parquet(path):
        return "parquet"
    head = next(TextFile(path, hints.encoding).chunks()).lstrip()
    if head.startswith("<"):
        root = re.search(r"<(?:[\w-]+:)?([\w-]+)", re.sub(r"<!--.*?(-->|$)", "", head, flags=re.DOTALL))
        return _XML_ROOTS.get(root[1] if root else "", "fcd")
    if head.startswith("{"):
        return "iperf3"
    if re.search(r"^\s*\$(node_\(|ns_ )", head, re.MULTILINE):
        return "ns2"
    if re.search(r"^\s*(NMEA,)?\$[A-Z]{5},", head, re.MULTILINE):
        return "nmea"
    is_one_column = re.fullmatch(r"\d[\d\s]*\x1a?", head) and not re.search(r"\d[ \t]+\d", head)
    return "mahimahi" if is_one_column and not hints.row_s else "table"


def _is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def data_files(folder: Path, suffixes: frozenset[str], counts: Counter[str]) -> list[Path]:
    """The files in a folder and below it, plain or gzip, in the order of their names. The others are counted."""
    found = [
        path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.lower().startswith(_NOT_DATA)
    ]
    if not (files := [path for path in found if Path(path.name.lower().removesuffix(".gz")).suffix in suffixes]):
        raise InputError(f"{folder} holds no {', '.join(sorted(suffixes))} file")
    counts[OTHER_FILES] += len(found) - len(files)
    return files


def stem(path: Path) -> str:
    """The name that a file gives to its vehicle."""
    return path.name.removesuffix(".gz").rpartition(".")[0] or path.name
