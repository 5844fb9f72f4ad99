"""What experience keeps with one vehicle, and how many of the vehicle's outcomes that takes account of."""

from collections.abc import Mapping

import msgspec

from offloading.classic.experience import OWN, OWN_VERSION
from twin_api.problems import problem

_VALUE, _HEADER = b"e", b"j"
_BEFORE_HEADERS = msgspec.msgpack.encode((1, 0, 0))

_encode = msgspec.msgpack.Encoder().encode
_decode_header = msgspec.msgpack.Decoder(tuple[int, int, int]).decode


class Own:
    """An outcome is stored at once, but judged later, with others, by the replica that heard it.

    Meanwhile another replica may hear the vehicle's next outcome. So outcomes are numbered as they are stored, and
    that replica can tell how many verdicts it lacks.
    """

    __slots__ = ("_is_value_new", "_value", "heard", "is_new", "judged")

    def __init__(self) -> None:
        self._value = b""
        """The experience's generation, a colon and an OWN. Empty if the vehicle has seen only what the fleet has."""
        self.heard = self.judged = 0
        """The numbers of the last outcome that was stored, and of the last one that the value accounts for."""
        self.is_new = self._is_value_new = False
        """It goes along with the twin's next change."""

    def record(self, generation: int) -> bytes:
        """One OWN. What a vehicle has seen is forgotten when the fleet's experience is cleared."""
        mark, _, record = self._value.partition(b":")
        return record if mark == b"%d" % generation else bytes(OWN.itemsize)

    def hear(self) -> int:
        """The number of a new outcome."""
        self.heard, self.is_new = self.heard + 1, True
        return self.heard

    def judge(self, number: int, generation: int, record: bytes) -> None:
        """Take the OWN, or the lack of one, that follows from this outcome, unless a later one has been judged."""
        if self.judged < number <= self.heard:
            value = record and b"%d:%b" % (generation, record)
            self._is_value_new |= value != self._value
            self._value, self.judged, self.is_new = value, number, True

    def write(self, writes: dict[bytes, bytes]) -> None:
        writes[_HEADER] = _encode((OWN_VERSION, self.heard, self.judged))
        if self._is_value_new:
            writes[_VALUE] = self._value
        self.is_new = self._is_value_new = False

    def load(self, fields: Mapping[bytes, bytes]) -> None:
        version, self.heard, self.judged = _decode_header(fields.get(_HEADER, _BEFORE_HEADERS))
        self._value = fields.get(_VALUE, b"")
        if self._value:
            check_layout("its own experience", self._value.partition(b":")[2], version, OWN_VERSION, OWN.itemsize)


def check_layout(what: str, record: bytes, version: int, known_version: int, known_bytes: int) -> None:
    """A record that cannot be read makes its twin unreadable, so that it is never dropped or overwritten unsaid."""
    if version != known_version:
        raise problem("unreadable_twin", f"The twin has {what} in version {version}, not {known_version}")
    if len(record) != known_bytes:
        raise ValueError(f"{what} has {len(record)} bytes, not {known_bytes}")
