"""The one place where a user's file becomes text: gzip, byte-order marks, encodings, line ends, size limits."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from offloading.errors import InputError

LIMIT_VARIABLE = "ROADTWIN_MAX_INPUT_MB"
_DEFAULT_LIMIT_MB = 4000
_MAX_LINE_CHARACTERS = 1_000_000
_CHUNK_BYTES = 1 << 16
_MAX_EXPANSION = 200
"""Real traces shrink about tenfold. Past this ratio a gzip file is refused without unpacking the rest."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")
_ARCHIVES = {b"PK\x03\x04": "a zip archive or a workbook", b"\xd0\xcf\x11\xe0": "a workbook", b"PAR1": "a Parquet file"}


class TextFile:
    """A file's text, streamed, with every line end as a newline."""

    def __init__(self, path: Path, encoding: str | None = None, max_bytes: int | None = None) -> None:
        self.path = path
        self._max_bytes = max_bytes or _limit_bytes()
        self._limit_hint = "" if max_bytes else f"; set {LIMIT_VARIABLE} to raise it"
        self.compressed = False
        with self._binary() as file:
            head = file.read(4096)
        if kind := _ARCHIVES.get(head[:4]):
            raise InputError(f"{path} is {kind}; unpack it, or save it as CSV")
        self.encoding = self._encoding(head, encoding)
        """What the file marks or the user gave. Failing both it is UTF-8, and Windows-1252 where it is not."""
        self.legacy = False
        """Some bytes were not UTF-8."""
        self._strict = encoding is not None or self.encoding != "utf-8"

    def chunks(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self.encoding)("strict" if self._strict else "surrogateescape")
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        total, line = 0, 1
        with self._binary() as file:
            while True:
                data = file.read(_CHUNK_BYTES)
                total += len(data)
                self._check_size(total)
                try:
                    text = newlines.decode(decoder.decode(data, final=not data), final=not data)
                except UnicodeError as error:
                    before = getattr(error, "object", b"")[: getattr(error, "start", 0)].count(b"\n")
                    problem = f"not valid {self.encoding}; save the file as UTF-8"
                    raise InputError(f"{self.path}, line {line + before}: {problem}") from None
                if "\0" in text:
                    line += text[: text.index("\0")].count("\n")
                    raise InputError(f"{self.path}, line {line}: a NUL byte; this is not a text file, or it is damaged")
                line += text.count("\n")
                yield text if text.isascii() else self._as_windows_1252(text)
                if not data:
                    return

    def lines(self) -> Iterator[str]:
        """Each line without its end."""
        rest, count = "", 0
        for chunk in self.chunks():
            *lines, rest = (rest + chunk).split("\n")
            count += len(lines)
            yield from lines
            if len(rest) > _MAX_LINE_CHARACTERS:
                raise InputError(f"{self.path}, line {count + 1}: over {_MAX_LINE_CHARACTERS:,} characters long")
        if rest := rest.rstrip("\x1a"):  # DOS ends a file with Ctrl-Z.
            yield rest

    def guesses(self) -> Counter[str]:
        """For a reader's summary, once the file has been read."""
        return Counter({"files taken to be Windows-1252 (see --encoding)": int(self.legacy)})

    def describe(self) -> str:
        encoding = "windows-1252 (assumed, as it is not UTF-8)" if self.legacy else self.encoding
        return encoding + (", gzip" if self.compressed else "")

    def _as_windows_1252(self, text: str) -> str:
        def legacy(match: re.Match[str]) -> str:
            self.legacy = True
            byte = match[0].encode("ascii", "surrogateescape")
            return byte.decode("cp1252", "ignore") or byte.decode("latin-1")

        # Files joined end to end keep their byte-order marks in the middle.
        return re.sub("[\udc80-\udcff]", legacy, text).replace("\ufeff", "")

    def _encoding(self, head: bytes, given: str | None) -> str:
        for mark, name in _MARKS:
            if head.startswith(mark):
                return name
        if given is None and head.count(0) > len(head) / 4 and not (0 in head[::2] and 0 in head[1::2]):
            return "utf-16-le" if 0 in head[1::2] else "utf-16-be"
        declared = _DECLARED.match(head)
        name = given or (declared[1].decode() if declared else "utf-8")
        try:
            b" ".decode(name, "ignore")
        except (LookupError, UnicodeError):
            raise InputError(f"{self.path}: unknown encoding '{name}'") from None
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        return "utf-8" if not given and name.lower().startswith("utf") else codecs.lookup(name).name

    def _check_size(self, unpacked: int) -> None:
        if unpacked > self._max_bytes:
            raise InputError(f"{self.path} is over the limit of {self._max_bytes / 1e6:,g} MB{self._limit_hint}")
        if unpacked > max(_MAX_EXPANSION * self._stored_bytes, 1e7):
            raise InputError(f"{self.path} unpacks to over {_MAX_EXPANSION} times its size; unpack it yourself first")

    @contextmanager
    def _binary(self) -> Iterator[BinaryIO | gzip.GzipFile]:
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError(
                    f"{self.path} is {'a folder' if self.path.is_dir() else 'a pipe or device'}, not a file"
                )
            self._stored_bytes = self.path.stat().st_size
            self._check_size(self._stored_bytes)
            with self.path.open("rb") as file:
                self.compressed = file.peek(2)[:2] == b"\x1f\x8b"
                yield gzip.GzipFile(fileobj=file) if self.compressed else file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.path} is a damaged or cut-off gzip file: {error}") from None
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None


def _limit_bytes() -> int:
    text = os.environ.get(LIMIT_VARIABLE) or str(_DEFAULT_LIMIT_MB)
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{LIMIT_VARIABLE} is '{text}'; it must be a whole number of MB, at least 1")
    return int(text) * 10**6
