"""The flags with which the twin service and a worker serve TLS."""

import ssl
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from offloading import InputError
from roadtwin.options import option, with_options

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_OPTIONS = [
    option("--tls-cert", type=_FILE, help="Serve HTTPS with this certificate and its chain, in PEM."),
    option("--tls-key", type=_FILE, help="Its private key, if that is not in the same file."),
    option("--tls-client-ca", type=_FILE, help="Take only clients with a certificate that this CA has signed."),
]


def tls_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the flags, and hands the command their context as `tls`, or None."""

    @wraps(command)
    def with_tls(tls_cert: Path | None, tls_key: Path | None, tls_client_ca: Path | None, **values: Any) -> None:
        if not tls_cert and (tls_key or tls_client_ca):
            raise click.UsageError("--tls-key and --tls-client-ca need --tls-cert")
        command(tls=tls_cert and _context(tls_cert, tls_key, tls_client_ca), **values)

    return with_options(_OPTIONS)(with_tls)


def _context(certificate: Path, key: Path | None, client_ca: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")  # Or it would ask at the terminal.
    except OSError as error:
        raise InputError(
            f"cannot serve TLS: {certificate} must be a certificate in PEM, and {key or certificate} must hold its "
            f"key with no password ({error})"
        ) from None
    if client_ca:
        try:
            context.load_verify_locations(client_ca)
        except OSError as error:
            raise InputError(f"--tls-client-ca {client_ca} holds no certificate in PEM ({error})") from None
        context.verify_mode = ssl.CERT_REQUIRED
    return context
