"""A vehicle's attempts that have not ended: those that it has reported, and those that it was told to make since."""

import msgspec

from offloading.model.load import Hold
from twin_api.store.keys import Site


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
    arrived_s: float | None = None
    """Of a decision's task, on the vehicle's clock. A report that was taken before then cannot tell of it."""


decode_under_way = msgspec.msgpack.Decoder(tuple[UnderWay, ...]).decode
