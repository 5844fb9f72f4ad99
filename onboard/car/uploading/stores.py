"""The requests that bring a spooled file to its address: one PUT to a URL, or S3's upload in parts."""

import asyncio
import base64
import hashlib
import re
import ssl
from collections.abc import Mapping
from contextlib import suppress
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from yarl import URL

from offloading.errors import InputError, UploadError
from onboard.car.links import Link, urls_by_link
from onboard.car.notices import Notices
from onboard.car.reaching.connections import ConnectionLost, Connections, Response, ServerError, Watched
from onboard.car.reaching.tokens import Token
from onboard.car.threads import in_thread
from onboard.car.uploading.bodies import PartBody
from onboard.car.uploading.s3 import S3, checked_keys, object_url, signed
from onboard.car.uploading.spool import SpooledFile

_S3 = re.compile(r"s3://([A-Za-z0-9][A-Za-z0-9._-]*)/(.*[^/])")
_MOST_KEY_BYTES, _MOST_REPLY_BYTES, _QUOTED_LENGTH = 1024, 1e6, 200
_MARK = "x-amz-meta-roadtwin-parts-sha256"
_PASSING = (408, 429, 500, 502, 503, 504)
_PASSING_CODES = ("InternalError", "SlowDown", "RequestTimeout", "RequestTimeTooSkewed", "OperationAborted")
_SPOILED_CODES = ("BadDigest", "XAmzContentSHA256Mismatch", "InvalidPart", "IncompleteBody")


class Spoiled(ServerError):
    """What the store has is not what was sent. It may be worth another try."""


def in_parts(to: str) -> bool:
    return to.startswith("s3://")


def shown(to: str) -> str:
    """Without the password or the signature that a URL may hold."""
    return to if in_parts(to) else re.sub(r"(?<=//)[^/]*@|[?#].*", "", to)


def checked_address(to: object) -> str:
    if isinstance(to, str) and to.isprintable():
        if (match := _S3.fullmatch(to)) and len(match[2].encode()) <= _MOST_KEY_BYTES:
            if {"", ".", ".."}.isdisjoint(match[2].split("/")):
                return to
            raise InputError(f"cannot upload to '{to}': stores differ on a key with an empty part, '.' or '..'")
        with suppress(ValueError):
            if (url := URL(to)).scheme in ("http", "https") and url.host:
                return to
    given = f"'{shown(to)}'" if isinstance(to, str) else repr(to)
    raise InputError(f"cannot upload to {given}: give s3://BUCKET/KEY with the object's whole name, or an HTTP URL")


class ObjectStore:
    """One server, over each link that leads to it. A method raises an UploadError if it is refused for good."""

    def __init__(
        self, urls: Mapping[str, str], links: Mapping[str, Link], tls: ssl.SSLContext | None, notices: Notices
    ) -> None:
        token, self.urls = Token(None, "", notices), urls
        self._connections = {name: Connections("the store", url, links[name], token, tls) for name, url in urls.items()}

    async def probe(self, entry: SpooledFile, link: str) -> None:
        """Any answer shows that the link leads there."""
        await self._exchange(link, "HEAD", _exact(entry.manifest.to), {})

    async def begin(self, entry: SpooledFile, link: str) -> None:
        """What must come before a part."""

    async def send(self, entry: SpooledFile, link: str, body: PartBody) -> None:
        url = _exact(entry.manifest.to)
        is_signed_too = "AWSAccessKeyId" in url.query  # S3's older signature would have to cover the header.
        headers = {} if is_signed_too else {"content-md5": _base64(body.part.md5)}
        response = _accepted(entry, await self._exchange(link, "PUT", url, headers, body))
        entry.manifest.etags.append(response.headers.get("etag", ""))

    async def finish(self, entry: SpooledFile, link: str) -> bool:
        """After the last part. False if the parts must be sent again."""
        return True

    async def abort(self, entry: SpooledFile, link: str) -> None:
        """Remove the parts that the store has."""

    async def close(self) -> None:
        for connections in self._connections.values():
            await connections.close()

    async def _exchange(
        self, link: str, method: str, url: URL, headers: Mapping[str, str], body: Watched | None = None
    ) -> Response:
        try:
            return await self._connections[link].exchange(method, url, headers, _MOST_REPLY_BYTES, body)
        except ConnectionLost as error:
            raise ConnectionLost(re.sub(r"\?\S*", "", str(error))) from None


class S3Store(ObjectStore):
    def __init__(self, s3: S3, links: Mapping[str, Link], tls: ssl.SSLContext | None, notices: Notices) -> None:
        self._s3 = s3.completed()
        super().__init__(urls_by_link("the S3 endpoint", self._s3.endpoint or "", links), links, tls, notices)

    async def probe(self, entry: SpooledFile, link: str) -> None:
        await self._exchange(link, "HEAD", self._url(entry, link, {}), {})

    async def begin(self, entry: SpooledFile, link: str) -> None:
        if len(entry.manifest.parts) > 1 and not entry.manifest.upload_id:
            response = await self._ask(entry, link, "POST", {"uploads": ""}, {_MARK: _mark_of(entry)})
            if not (upload_id := _field(_accepted(entry, response), "UploadId")):
                raise UploadError(f"{self.urls[link]} does not answer as an S3 store does: it gave no UploadId")
            entry.manifest.upload_id = upload_id

    async def send(self, entry: SpooledFile, link: str, body: PartBody) -> None:
        manifest, md5 = entry.manifest, body.part.md5
        query = (
            {"uploadId": manifest.upload_id, "partNumber": str(len(manifest.etags) + 1)} if manifest.upload_id else {}
        )
        response = await self._ask(entry, link, "PUT", query, {"content-md5": _base64(md5)}, body)
        if _field(response, "Code") == "NoSuchUpload":
            manifest.upload_id, manifest.etags = None, []
            raise Spoiled("the store has forgotten its parts")
        etag = _accepted(entry, response).headers.get("etag", "")
        if not etag:
            raise UploadError(f"{self.urls[link]} does not answer as an S3 store does: it gave no ETag")
        is_md5 = re.fullmatch(r'"?[0-9a-f]{32}"?', etag) and "x-amz-server-side-encryption" not in response.headers
        if is_md5 and md5 not in etag:
            raise Spoiled(f"the store's checksum of a part is {etag}, and ours {md5}")
        manifest.etags.append(etag)

    async def finish(self, entry: SpooledFile, link: str) -> bool:
        if not (manifest := entry.manifest).upload_id:
            return True
        listed = "".join(
            f"<Part><PartNumber>{number}</PartNumber><ETag>{escape(etag)}</ETag></Part>"
            for number, etag in enumerate(manifest.etags, start=1)
        )
        body = f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>".encode()
        response = await self._ask(entry, link, "POST", {"uploadId": manifest.upload_id}, {}, body)
        if (code := _field(response, "Code")) == "NoSuchUpload":  # It may have been completed just before a kill.
            if (await self._ask(entry, link, "HEAD", {}, {})).headers.get(_MARK) == _mark_of(entry):
                return True
            manifest.upload_id = None
        if code in ("NoSuchUpload", "InvalidPart"):
            manifest.etags = []
            return False
        if not _field(_accepted(entry, response), "ETag"):
            raise ServerError("the store did not say that the object is complete")
        return True

    async def abort(self, entry: SpooledFile, link: str) -> None:
        response = await self._ask(entry, link, "DELETE", {"uploadId": entry.manifest.upload_id or ""}, {})
        if response.status != 404:
            _accepted(entry, response)

    async def _ask(
        self,
        entry: SpooledFile,
        link: str,
        method: str,
        query: Mapping[str, str],
        headers: Mapping[str, str],
        body: PartBody | bytes = b"",
    ) -> Response:
        keys, url = self._s3.keys, self._url(entry, link, query)
        try:
            keys = checked_keys(
                await asyncio.wrap_future(in_thread(keys, "roadtwin-keys", True)) if callable(keys) else keys
            )
        except Exception as error:  # The user's function may raise anything.
            raise ServerError(f"`keys` failed: {type(error).__name__}: {error}") from None
        sha256 = hashlib.sha256(body).hexdigest() if isinstance(body, bytes) else body.part.sha256
        headers = signed(method, url, headers, sha256, keys, self._s3.region or "")
        payload = body if isinstance(body, PartBody) else Watched(body) if body else None
        return await self._exchange(link, method, url, headers, payload)

    def _url(self, entry: SpooledFile, link: str, query: Mapping[str, str]) -> URL:
        bucket, _, key = entry.manifest.to.removeprefix("s3://").partition("/")
        return object_url(self.urls[link], bucket, key, query)


def _accepted(entry: SpooledFile, response: Response) -> Response:
    """S3 may put an error into an answer of 200."""
    code = _field(response, "Code")
    if response.status // 100 == 2 and not code:
        return response
    said = _field(response, "Message") or " ".join(response.content.decode(errors="replace").split())
    cause = " ".join(filter(None, [str(response.status), code, repr(said[:_QUOTED_LENGTH]) if said else None]))
    if code in _SPOILED_CODES:
        raise Spoiled(cause)
    if response.status in _PASSING or code in _PASSING_CODES:
        raise ServerError(f"it answered {cause}")
    remedy = "; a redirection is not followed, so give its address" if response.status // 100 == 3 else ""
    raise UploadError(f"the store refused {shown(entry.manifest.to)}: {cause}{remedy}")


def _field(response: Response, name: str) -> str | None:
    with suppress(ElementTree.ParseError, ValueError, LookupError):
        return ElementTree.fromstring(bytes(response.content).strip()).findtext(f"{{*}}{name}")
    return None


def _exact(url: str) -> URL:
    """A signed URL must go as it was given, so only one that needs it is quoted."""
    return URL(url, encoded=url.isascii() and " " not in url)


def _mark_of(entry: SpooledFile) -> str:
    return hashlib.sha256("".join(part.sha256 for part in entry.manifest.parts).encode()).hexdigest()


def _base64(hexadecimal: str) -> str:
    return base64.b64encode(bytes.fromhex(hexadecimal)).decode()
