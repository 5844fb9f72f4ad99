"""Where an S3-compatible store is, its keys, and AWS Signature Version 4.

AWS's own signers are too large for a car, or need a later Python. This one looks nothing up: no file and no metadata.
"""

import hashlib
import hmac
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from urllib.parse import quote

from yarl import URL

from offloading.errors import InputError
from onboard.car.links import Urls

Keys = tuple[str, str] | tuple[str, str, str | None]
"""The access key, the secret key, and maybe a session token."""


@dataclass(frozen=True)
class S3:
    """The store of `s3://` addresses. What is left out comes from AWS's usual environment variables.

    `endpoint` is its URL, or a mapping from link to URL. `keys` may be a function that gives fresh ones.
    """

    endpoint: Urls | None = None
    keys: Keys | Callable[[], Keys] | None = field(default=None, repr=False)
    region: str | None = None

    def completed(self) -> "S3":
        get = os.environ.get
        endpoint = self.endpoint or get("AWS_ENDPOINT_URL_S3") or get("AWS_ENDPOINT_URL")
        keys = self.keys or (get("AWS_ACCESS_KEY_ID", ""), get("AWS_SECRET_ACCESS_KEY", ""), get("AWS_SESSION_TOKEN"))
        if not endpoint:
            raise InputError(
                "an s3:// address needs its store's URL, such as https://s3.eu-central-1.amazonaws.com: "
                "give S3(endpoint), or set AWS_ENDPOINT_URL"
            )
        region = self.region or get("AWS_REGION") or get("AWS_DEFAULT_REGION") or "us-east-1"
        return S3(endpoint, keys if callable(keys) else checked_keys(keys), region)


def checked_keys(keys: object) -> Keys:
    if isinstance(keys, tuple | list) and len(keys) in (2, 3):
        access, secret, token = (*keys, None)[:3]
        texts = (access, secret, token or "")
        if access and secret and all(isinstance(each, str) and each.isascii() and each.isprintable() for each in texts):
            return access, secret, token
    raise InputError(
        "an s3:// address needs an access key and a secret key, each one line of ASCII text: "
        "give S3(keys=(access, secret)), or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
    )


def object_url(endpoint: str, bucket: str, key: str, query: Mapping[str, str]) -> URL:
    """In path style, so that no other host is contacted, and in the form that is signed."""
    pairs = "&".join(f"{name}={quote(value, safe='')}" for name, value in sorted(query.items()))
    return URL(f"{str(URL(endpoint)).rstrip('/')}/{quote(f'{bucket}/{key}')}{pairs and '?'}{pairs}", encoded=True)


def signed(method: str, url: URL, headers: Mapping[str, str], sha256: str, keys: Keys, region: str) -> dict[str, str]:
    """These headers, whose names are in lower case, with those of the signature. `sha256` is the body's."""
    now, (access, secret, *token) = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime()), keys
    sent = {**headers, "host": url.host_port_subcomponent or "", "x-amz-content-sha256": sha256, "x-amz-date": now}
    if any(token):
        sent["x-amz-security-token"] = token[0] or ""
    names, scope = ";".join(sorted(sent)), (now[:8], region, "s3", "aws4_request")
    lines = [method, url.raw_path, url.raw_query_string, *(f"{name}:{sent[name]}" for name in sorted(sent))]
    request = hashlib.sha256("\n".join([*lines, "", names, sha256]).encode()).hexdigest()
    key = f"AWS4{secret}".encode()
    for each in (*scope, f"AWS4-HMAC-SHA256\n{now}\n{'/'.join(scope)}\n{request}"):
        key = hmac.digest(key, each.encode(), "sha256")
    fields = f"Credential={access}/{'/'.join(scope)}, SignedHeaders={names}, Signature={key.hex()}"
    return sent | {"authorization": f"AWS4-HMAC-SHA256 {fields}"}
