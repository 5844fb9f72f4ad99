"""Where Redis is and how to sign in there, from a URL as redis-py reads it."""

import ssl
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from redis.asyncio.connection import Connection, parse_url
from redis.exceptions import RedisError

from offloading.errors import InputError

SENTINEL_ADVICE = "roadtwin does not follow Sentinel; give the URL of the primary, or of a proxy that follows it"


class Address(NamedTuple):
    """A host and a port, or the path of a Unix socket and port 0."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}" if self.port else self.host


class Access(NamedTuple):
    """What every connection needs. `address` is the one in the URL: in a cluster, any node."""

    address: Address
    database: int
    username: str | None
    password: str | None
    client_name: str | None
    tls: ssl.SSLContext | None


def access_from(url: str) -> Access:
    """An error names what is wrong, but never quotes the URL, which may hold a password."""
    if "sentinel" in url.partition("://")[0].lower():
        raise InputError(f"--redis-url: {SENTINEL_ADVICE}")
    try:
        options: dict[str, Any] = dict(parse_url(url))
        connection = options.pop("connection_class", Connection)
        for of_the_pool in ("max_connections", "timeout"):
            options.pop(of_the_pool, None)
        settings = connection(**options)
        tls = settings.ssl_context.get() if hasattr(settings, "ssl_context") else None
    except TypeError as error:
        cause = str(error).partition("unexpected keyword argument ")[2]
        raise InputError(f"--redis-url: {f'there is no option {cause}' if cause else error}") from None
    except OSError as error:
        raise InputError(f"--redis-url: cannot read a certificate or key that it names: {error}") from None
    except (ValueError, RedisError, AttributeError) as error:
        cause = "its port is not a number from 0 to 65535" if str(error).startswith("Port") else str(error)
        raise InputError(f"--redis-url: {cause}") from None
    if hasattr(settings, "path"):
        if not settings.path:
            raise InputError("--redis-url: unix:// needs the path of a socket")
        address = Address(settings.path, 0)
    else:
        if (number := urlsplit(url).path.strip("/")) and not number.isdecimal():
            raise InputError("--redis-url: what follows the port must be the number of a database")
        address = Address(settings.host, settings.port)
    return Access(address, int(settings.db), settings.username, settings.password, settings.client_name, tls)
