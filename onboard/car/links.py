"""A vehicle's modems, and the URL of each peer over each."""

import ipaddress
import socket
import sys
from collections.abc import Mapping
from dataclasses import dataclass

import twin_api
from offloading.errors import InputError
from onboard.car.readings import checked, known
from twin_api.messages import MAX_LINKS

ONLY_LINK = "base_station"
"""The twin's name for the link of a vehicle that lists none."""

Urls = str | Mapping[str, str]
"""One for every link, or one for each link that leads there."""


@dataclass(frozen=True, kw_only=True)
class Link:
    """One modem. With neither an `interface` nor a source `address`, the system's routes decide the way.

    The fleet learns by `network`, which is the link's name unless it is given here or with a signal.
    """

    interface: str | None = None
    address: str | None = None
    price_per_mb: float = 0.0
    network: str | None = None

    def __post_init__(self) -> None:
        checked(twin_api.Link, "this link", known(id="link", price_per_mb=self.price_per_mb, network=self.network))
        if self.interface is not None and (sys.platform != "linux" or not isinstance(self.interface, str)):
            raise InputError(
                "a link's `interface` is a name such as 'wwan0', and needs Linux; elsewhere give `address`"
            )
        try:
            ipaddress.ip_address(self.address or "::")
        except ValueError:
            raise InputError(
                f"a link's `address` is one of this machine's IP addresses, not {self.address!r}"
            ) from None

    @property
    def is_bound(self) -> bool:
        return bool(self.interface or self.address)

    def socket(self, family: int, kind: int, protocol: int) -> socket.socket:
        """Bound before it connects, which is the only time that binding picks the way."""
        made = socket.socket(family, kind, protocol)
        try:
            if self.interface:
                made.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self.interface.encode())
            if self.address:
                made.bind((self.address, 0))
        except OSError as error:
            made.close()
            raise OSError(error.errno, f"cannot use {self.interface or self.address}: {error.strerror}") from None
        return made


def checked_links(links: Mapping[str, Link] | None) -> dict[str, Link]:
    if links is None:
        return {ONLY_LINK: Link()}
    is_whole = isinstance(links, Mapping) and all(isinstance(each, Link) for each in links.values())
    if not is_whole or not 0 < len(links) <= MAX_LINKS:
        raise InputError(f"`links` maps 1 to {MAX_LINKS} names to links, as in {{'lte': Link(interface='wwan0')}}")
    for name in links:
        checked(twin_api.Link, f"{name!r} as a link's name", {"id": name})
    return dict(links)


def urls_by_link(what: str, urls: Urls, links: Mapping[str, Link]) -> dict[str, str]:
    if not isinstance(urls, Mapping):
        return dict.fromkeys(links, urls)
    if not urls or (unknown := [name for name in urls if name not in links]):
        cause = f"names the link {unknown[0]!r}" if urls else "has no URL"
        raise InputError(
            f"{what} {cause}; `links` has: {', '.join(each for each in links if each != ONLY_LINK) or 'none'}"
        )
    return dict(urls)
