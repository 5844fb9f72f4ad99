import ssl
from typing import Any

import click

from offloading import load_policy
from offloading.compiled import compile_all
from roadtwin.service_options import serve_until_stopped, service_options, service_settings
from roadtwin.tls_options import tls_options


@click.command()
@service_options()
@tls_options
def command(host: str, port: int, allow_open: bool, policy: str, tls: ssl.SSLContext | None, **values: Any) -> None:
    """Run one replica of the twin service, on a Redis that is already there."""
    from twin_api.http.server import listen, url_of

    settings, loaded = service_settings(values), load_policy(policy)
    compile_all()  # Before it listens, so that no request waits for this.
    listener = listen(host, port, allow_open or settings.secret is not None)
    click.echo(f"Serving twins at {url_of(listener, tls)}")
    serve_until_stopped(settings, loaded, listener, tls=tls)
