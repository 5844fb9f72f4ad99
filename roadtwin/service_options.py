"""The flags of the twin service, shared by `serve` and `up`."""

import logging
import socket
import ssl
from collections.abc import Callable, Mapping
from typing import Any

import click

from offloading import Policy
from offloading.settings import validated
from roadtwin.options import option, with_options
from twin_api.replica.settings import MIN_SECRET_LENGTH, ServiceSettings

_TYPES: dict[Any, dict[str, Any]] = {
    int: {"type": int},
    int | None: {"type": int},
    float: {"type": float},
    bool: {"is_flag": True},
    tuple[str, ...]: {"multiple": True},
}


def service_options(*without: str) -> Callable[[Any], Any]:
    """Where to listen, the policy, and a flag for each of the service's settings but those named."""
    settings = [
        option(
            f"--{name.replace('_', '-')}",
            default=field.default,
            help=field.description,
            **_TYPES.get(field.annotation, {}),
        )
        for name, field in ServiceSettings.model_fields.items()
        if name not in without
    ]
    return with_options(
        [
            option("--host", default="127.0.0.1", help="Address to listen on."),
            option("--port", type=click.IntRange(0, 65535), default=8000, help="0 takes any free port."),
            option("--allow-open", is_flag=True, help="Listen beyond loopback even though no secret is set."),
            option("--policy", default="a3c", help="A built-in policy, an .onnx file or module:object."),
            *settings,
        ]
    )


def service_settings(values: Mapping[str, Any]) -> ServiceSettings:
    if (secret := values.get("secret")) is not None:
        check_secret(secret)  # Apart, so that the message does not quote it.
    return validated(ServiceSettings, values, "settings")


def check_secret(secret: str) -> None:
    if len(secret) < MIN_SECRET_LENGTH:
        raise click.ClickException(
            f"the secret needs at least {MIN_SECRET_LENGTH} characters; try `openssl rand -hex 32`"
        )


def serve_until_stopped(
    settings: ServiceSettings,
    policy: Policy,
    listener: socket.socket,
    log_level: int = logging.INFO,
    tls: ssl.SSLContext | None = None,
) -> None:
    from twin_api.http.server import run
    from twin_api.replica.logs import log_as_json
    from twin_api.twins.service import Service

    log_as_json(logging.INFO if settings.access_log else log_level)
    run(Service(settings, policy), listener, tls)
