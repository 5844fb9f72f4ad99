"""XML as a stream of tags, with expat, so that a file of any length fits in memory."""

from collections.abc import Iterator
from xml.parsers import expat

from offloading.errors import InputError
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.values.dates import date_s
from vehicle_sim.files.values.numbers import parse_number

_MAX_TAG_BYTES = 1_000_000
_MAX_TEXT_CHARACTERS = 200
_POINT = {"."}

Attributes = dict[str, str]


class XmlReader:
    """A subclass says what its root is, collects what it needs in `start`, and runs `feed`."""

    root = ""
    """Empty if any will do."""
    if_other_root = ""
    if_cut_off = ""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler = self._start_root
        self.parser.EntityDeclHandler = self._refuse_entities

    def start(self, tag: str, attributes: Attributes) -> None:
        """Called for each tag inside the root."""
        raise NotImplementedError

    def read(self) -> None:
        """Parse the whole file."""
        for _ in self.feed():
            pass

    def feed(self) -> Iterator[None]:
        """Parse the file, and pause after each chunk."""
        fed = 0
        try:
            for chunk in self.file.chunks():
                data = (chunk if fed else chunk.lstrip()).encode()
                self.parser.Parse(data)
                fed += len(data)
                if fed - self.parser.CurrentByteIndex > _MAX_TAG_BYTES:
                    raise self.fault("a tag or comment is over 1 MB long")
                yield
            self.parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
                cause = f"the file ends before </{self.root}>{self.if_cut_off}"
            raise InputError(f"{self.file.path}, line {error.lineno}: broken XML: {cause}") from None
        yield

    def number(self, tag: str, attributes: Attributes, key: str) -> float:
        """NaN if the value is one of the spellings of nothing."""
        if key not in attributes:
            raise self.fault(f"<{tag}> has no '{key}'")
        try:
            return parse_number(attributes[key].strip(), _POINT)
        except ValueError as error:
            raise self.fault(f"{key}='{attributes[key][:40]}' {error}") from None

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self.file.path}, line {self.parser.CurrentLineNumber}: {problem}")

    def _start_root(self, tag: str, attributes: Attributes) -> None:
        if self.root and _local_name(tag) != self.root:
            raise self.fault(f"the root is <{_local_name(tag)}>, not <{self.root}>{self.if_other_root}")
        self.root, self.parser.StartElementHandler = _local_name(tag), self._start

    def _start(self, tag: str, attributes: Attributes) -> None:
        self.start(_local_name(tag), attributes)

    def _refuse_entities(self, *_: object) -> None:
        raise self.fault("the file defines XML entities, which it never needs and which can exhaust memory")


class XmlTextReader(XmlReader):
    """For formats that hold values between tags. A subclass also has `end`."""

    def __init__(self, file: TextFile) -> None:
        super().__init__(file)
        self._text = ""
        self.parser.CharacterDataHandler = self._characters
        self.parser.EndElementHandler = self._end

    def end(self, tag: str, text: str) -> None:
        """Called as each tag closes, with the beginning of its text."""
        raise NotImplementedError

    def time_s(self, text: str) -> float:
        try:
            return date_s(text)
        except ValueError as error:
            raise self.fault(f"'{text[:40]}' {error}") from None

    def _start(self, tag: str, attributes: Attributes) -> None:
        self._text = ""
        super()._start(tag, attributes)

    def _characters(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_MAX_TEXT_CHARACTERS]

    def _end(self, tag: str) -> None:
        self.end(_local_name(tag), self._text.strip())


def _local_name(tag: str) -> str:
    return tag.rpartition(":")[2]
