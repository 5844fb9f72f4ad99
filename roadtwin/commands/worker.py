import gc
import logging
import signal
import ssl
from contextlib import suppress
from typing import Any

import click

from offloading.settings import validated
from onboard.worker.settings import WorkerSettings
from roadtwin.options import option, with_options
from roadtwin.service_options import check_secret
from roadtwin.tls_options import tls_options

_SETTINGS = [
    option(f"--{name.replace('_', '-')}", type=field.annotation, default=field.default, help=field.description)
    for name, field in WorkerSettings.model_fields.items()
]


@click.command()
@click.argument("functions", metavar="FILE.py:FUNCTION...", nargs=-1, required=True)
@option("--host", default="127.0.0.1", help="Address to listen on.")
@option("--port", type=click.IntRange(0, 65535), default=8001, help="0 takes any free port.")
@option("--secret", help="Require the twin service's tokens. Prefer the variable ROADTWIN_SECRET.")
@option("--allow-open", is_flag=True, help="Listen beyond loopback even though no secret is set.")
@option("--allowed-host", multiple=True, help="With no secret: a further domain name to answer to. Repeatable.")
@option("--codec", "codecs", metavar="FILE.py:CODEC", multiple=True, help="A codec besides JPEG. Repeatable.")
@tls_options
@with_options(_SETTINGS)
def command(
    functions: tuple[str, ...],
    host: str,
    port: int,
    secret: str | None,
    allow_open: bool,
    allowed_host: tuple[str, ...],
    codecs: tuple[str, ...],
    tls: ssl.SSLContext | None,
    **values: Any,
) -> None:
    """Serve Python functions to vehicles, over the Open Inference Protocol (KServe v2).

    Only the functions named here can be called. MODULE:FUNCTION works too, as do OBJECT.METHOD and CLASS.METHOD.
    NAME=FILE.py:FUNCTION@VERSION gives one another name and a version.
    """
    from onboard.worker.app import create_app
    from onboard.worker.functions import load_codecs, load_functions
    from onboard.worker.server import server_of
    from roadtwin.worker_gate import gate
    from twin_api.http.connections import raise_file_limit
    from twin_api.http.server import listen, url_of
    from twin_api.replica.logs import log_as_json

    if secret is not None:
        check_secret(secret)
    settings, loaded = validated(WorkerSettings, values, "settings"), load_functions(functions)
    app = create_app(loaded, settings, gate(secret, allowed_host), load_codecs(codecs))
    listener = listen(host, port, allow_open or secret is not None)
    raise_file_limit()
    log_as_json(logging.INFO)
    gc.freeze()  # Or reading nested lists has the collector walk every loaded library again and again, with all paused.
    click.echo(f"Serving {', '.join(loaded)} at {url_of(listener, tls)}")
    # uvicorn raises the signal again once it has drained.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        server_of(app, tls).run([listener])
