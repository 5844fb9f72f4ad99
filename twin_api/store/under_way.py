"""A vehicle's attempts that have not ended: those that it has reported, and those that it was told to make since."""

import msgspec

from twin_api.store.keys import Site

MOST_UNDER_WAY = 64


class Hold(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A share of a link or server. It counts in full until `fade_s` before its end, and then less and less."""

    until: float
    fade_s: float

    def weight(self, now: float) -> float:
        left_s = self.until - now
        return 0.0 if left_s <= 0 else 1.0 if left_s >= self.fade_s else left_s / self.fade_s


class UnderWay(msgspec.Struct, array_like=True, gc=False):
    key: bytes
    """Of its decision; empty for one that was reported."""
    ends_s: float
    """At the latest, on the vehicle's clock."""
    link: str | None
    """None once its upload is done, and in the car."""
    link_site: Site | None
    upload: Hold
    server: str | None
    """Empty for the car, and None for the cloud."""
    server_site: Site | None
    job: Hold


decode_under_way = msgspec.msgpack.Decoder(tuple[UnderWay, ...]).decode
