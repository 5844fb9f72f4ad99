"""Which files of a folder hold data, and which format a file is in, going by its content."""

import re
from pathlib import Path
from typing import Literal

from offloading.errors import InputError
from vehicle_sim.files.text import TextFile

Format = Literal["table", "parquet", "fcd", "gpx", "sumocfg", "net", "ns2", "mahimahi", "iperf3"]

TABLE_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".log", ".dat", ".parquet"})

_XML_ROOTS: dict[str, Format] = {
    "gpx": "gpx",
    "net": "net",
    "configuration": "sumocfg",
    "sumoConfiguration": "sumocfg",
    "libsumoConfiguration": "sumocfg",
}
_NOT_DATA = (".", "_", "readme", "licen")


def format_of(path: Path, encoding: str | None) -> Format:
    if is_parquet(path):
        return "parquet"
    head = next(TextFile(path, encoding).chunks()).lstrip()
    if head.startswith("<"):
        root = re.search(r"<(?:[\w-]+:)?([\w-]+)", re.sub(r"<!--.*?(-->|$)", "", head, flags=re.DOTALL))
        return _XML_ROOTS.get(root[1] if root else "", "fcd")
    if head.startswith("{"):
        return "iperf3"
    if re.search(r"^\s*\$(node_\(|ns_ )", head, re.MULTILINE):
        return "ns2"
    return "mahimahi" if re.fullmatch(r"\d[\d\s]*\x1a?", head) and not re.search(r"\d[ \t]+\d", head) else "table"


def is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def data_files(folder: Path, suffixes: frozenset[str]) -> list[Path]:
    """The files in a folder and below it, plain or gzip, in the order of their names."""

    def holds_data(path: Path) -> bool:
        name = path.name.lower().removesuffix(".gz")
        return Path(name).suffix in suffixes and not name.startswith(_NOT_DATA) and path.is_file()

    if not (files := sorted(filter(holds_data, folder.rglob("*")))):
        raise InputError(f"{folder} holds no {', '.join(sorted(suffixes))} file")
    return files


def stem(path: Path) -> str:
    """The name that a file gives to its vehicle."""
    return path.name.removesuffix(".gz").rpartition(".")[0] or path.name
