"""A typed client for the twin service."""

import ipaddress
import ssl
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeVar
from urllib.parse import quote
from urllib.request import getproxies

import httpx
import msgspec

from offloading.errors import InputError, RoadtwinError
from offloading.model.profile import Profile
from twin_api import answers
from twin_api.messages import (
    Batch,
    BatchDecide,
    BatchReport,
    DecideRequest,
    ForecastRequest,
    Simulation,
    Task,
    Telemetry,
    WhatIf,
)
from twin_api.problems import Problem
from twin_api.streets import Streets

Answer = TypeVar("Answer")

EVICTED_HEADER = "X-Evicted-Keys"
_EXPLAINED = {False: "", True: "?explain=true"}


class Unreachable(RoadtwinError):
    """No usable answer came. The request may or may not have taken effect, and is safe to repeat."""


class TwinClient:
    """A refusal raises `Problem`, whose `document` has the code, the field and the remedy.

    A `token` that is a function is called for each request. `tls` has a private CA or a client certificate.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        token: str | Callable[[], str | None] | None = None,
        timeout_s: float = 5.0,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self.url = url
        self.timeout_s = timeout_s
        try:
            address = httpx.URL(url)
            if address.scheme not in ("http", "https") or not address.host:
                raise ValueError("it must start with http:// or https://")
            self._fresh_token = token if callable(token) else None
            self._http = _http_client(address, {} if callable(token) else bearer(token), tls or default_tls(address))
        except (httpx.InvalidURL, ValueError) as error:
            raise InputError(f"cannot use the URL '{url}' and its token: {error}") from None
        except ImportError as error:
            raise InputError(
                f"cannot use the proxy; add {address.host} to no_proxy if it needs none. {error}"
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def report(self, twin_id: str, telemetry: Telemetry) -> answers.Receipt:
        return self._call(answers.Receipt, "POST", _path(twin_id, "/telemetry"), telemetry)

    def decide(
        self,
        twin_id: str,
        task: Task | None = None,
        *,
        attempt: int = 0,
        telemetry: Telemetry | None = None,
        explain: bool = False,
    ) -> answers.Decision:
        """Decide `task`, or else the head of the reported queue. With `explain`, the decision lists its options."""
        path = _path(twin_id, "/decide" + _EXPLAINED[explain])
        return self._call(answers.Decision, "POST", path, DecideRequest(task, attempt, telemetry))

    def batch(
        self,
        reports: Sequence[BatchReport] = (),
        decisions: Sequence[BatchDecide] = (),
        *,
        explain: bool = False,
        simulation: Simulation | None = None,
    ) -> answers.BatchResults:
        batch = Batch(list(reports), list(decisions), simulation)
        return self._call(answers.BatchResults, "POST", "/twins/batch" + _EXPLAINED[explain], batch)

    def what_if(self, twin_id: str, request: WhatIf) -> answers.Trial:
        return self._call(answers.Trial, "POST", _path(twin_id, "/what-if"), request)

    def forecast(self, twin_id: str, request: ForecastRequest | None = None) -> answers.Forecast:
        return self._call(answers.Forecast, "POST", _path(twin_id, "/forecast"), request or ForecastRequest())

    def twin(self, twin_id: str) -> answers.TwinState:
        return _whole_state(self._call(answers.TwinState, "GET", _path(twin_id)))

    def etag(self, twin_id: str) -> str:
        """Names the twin's current profile, for `set_profile(if_match=...)`."""
        with self._exchange("GET", _path(twin_id)) as response:
            return response.headers["ETag"]

    def set_profile(self, twin_id: str, profile: Profile, *, if_match: str | None = None) -> answers.TwinState:
        headers = {"If-Match": if_match} if if_match else {}
        return _whole_state(self._call(answers.TwinState, "PUT", _path(twin_id), profile.model_dump(), headers=headers))

    def delete(self, twin_id: str) -> None:
        with self._exchange("DELETE", _path(twin_id)) as response:
            response.read()

    def neighbours(self, twin_id: str) -> answers.Neighbourhood:
        return self._call(answers.Neighbourhood, "GET", _path(twin_id, "/neighbours"))

    def history(self, twin_id: str) -> Iterator[answers.HistoryEntry]:
        """Every kept decision, newest first."""
        page = self._call(answers.HistoryPage, "GET", _path(twin_id, "/history"))
        yield from map(_whole_entry, page.decisions)
        while page.next is not None:
            page = self._call(answers.HistoryPage, "GET", _path(twin_id, "/history"), params={"before": page.next})
            yield from map(_whole_entry, page.decisions)

    def twins(
        self,
        *,
        site: str | None = None,
        state: answers.State | None = None,
        max_age_s: float | None = None,
        near: tuple[float, float, float] | None = None,
    ) -> Iterator[answers.TwinSummary]:
        """The twins that pass every filter, by id. `near` is a latitude, a longitude and a radius in metres."""
        given = {"site": site, "state": state, "max_age_s": max_age_s, "near": near and ",".join(map(str, near))}
        filters = {name: value for name, value in given.items() if value is not None}
        after: str | None = ""
        while after is not None:
            page = self._call(answers.TwinPage, "GET", "/twins", params={"after": after, "limit": 1000, **filters})
            yield from page.twins
            if page.partial:
                warnings.warn("Some twins are not listed: a shard is away, or they cannot be read", stacklevel=2)
            after = page.next

    def export_twins(self) -> Iterator[bytes]:
        """JSON Lines, in pieces of any size. It warns if Redis has evicted keys, which may have been twins."""
        with self._exchange("GET", "/twins/export") as response:
            if evicted := response.headers.get(EVICTED_HEADER):
                warnings.warn(
                    f"Redis has evicted {evicted} keys, so twins may be missing from the export", stacklevel=2
                )
            yield from response.iter_bytes()

    def import_twins(self, lines: bytes, *, replace: bool = False) -> answers.Imported:
        return self._call(answers.Imported, "POST", "/twins/import", lines, params={"replace": replace})

    def experience(self) -> answers.Experience:
        return self._call(answers.Experience, "GET", "/experience")

    def clear_experience(self) -> None:
        """Make every twin forget what the fleet's outcomes have taught."""
        with self._exchange("DELETE", "/experience") as response:
            response.read()

    def policy(self) -> answers.PolicyStatus:
        return self._call(answers.PolicyStatus, "GET", "/policy")

    def shadow(self, policy_file: bytes | None) -> answers.PolicyStatus:
        """Run a policy file beside the live policy; None stops that."""
        return self._call(
            answers.PolicyStatus, "DELETE" if policy_file is None else "PUT", "/policy/shadow", policy_file
        )

    def promote(self) -> answers.PolicyStatus:
        return self._call(answers.PolicyStatus, "POST", "/policy/promote")

    def roll_back(self) -> answers.PolicyStatus:
        return self._call(answers.PolicyStatus, "POST", "/policy/rollback")

    def set_streets(self, streets: Streets) -> None:
        """Replace the streets that the dashboard draws."""
        with self._exchange("PUT", "/streets", content=msgspec.json.encode(streets)) as response:
            response.read()

    def is_ready(self) -> bool:
        try:
            return self._call(answers.Health, "GET", "/readyz").status == "ready"
        except (Problem, Unreachable):
            return False

    def _call(self, kind: type[Answer], method: str, path: str, body: object = None, **options: Any) -> Answer:
        if body is not None:
            is_raw = isinstance(body, bytes)
            options["content"] = body if is_raw else msgspec.json.encode(body)
            media_type = "application/octet-stream" if is_raw else "application/json"
            options["headers"] = {"Content-Type": media_type, **options.get("headers", {})}
        with self._exchange(method, path, **options) as response:
            return msgspec.json.decode(self._read(response), type=kind)

    def _read(self, response: httpx.Response) -> bytes:
        return response.read()

    @contextmanager
    def _exchange(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        if self._fresh_token:
            options["headers"] = options.get("headers", {}) | bearer(self._fresh_token())
        try:
            with self._http.stream(method, path, timeout=self.timeout_s, **options) as response:
                if response.headers.get("content-type") == "application/problem+json":
                    raise Problem(msgspec.json.decode(self._read(response), type=answers.ProblemDocument))
                if not response.is_success:
                    raise Unreachable(f"{self.url} answered {response.status_code}, but not as a twin service does")
                yield response
        except (httpx.HTTPError, msgspec.DecodeError) as error:
            raise Unreachable(f"no usable answer from {self.url}: {error or type(error).__name__}") from error


def bearer(token: str | None) -> dict[str, str]:
    return {"Authorization": f"Bearer {token.strip()}"} if token else {}


def default_tls(address: httpx.URL) -> ssl.SSLContext:
    """It trusts SSL_CERT_FILE or SSL_CERT_DIR, or else the usual authorities. Plain HTTP need not load those."""
    if address.scheme == "http":
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        return httpx.create_ssl_context(trust_env=True)
    except OSError as error:
        raise InputError(f"cannot read the certificates of SSL_CERT_FILE or SSL_CERT_DIR: {error}") from None


def _http_client(address: httpx.URL, headers: dict[str, str], tls: ssl.SSLContext) -> httpx.Client:
    """It follows the environment's proxy variables, unless the service is on this machine."""
    if _is_this_machine(address.host):
        return httpx.Client(base_url=address, headers=headers, verify=tls, trust_env=False)
    # Left to itself, httpx sets up every proxy even for a host in no_proxy, and fails on one that it cannot speak to.
    is_exempt = address.host in map(str.strip, getproxies().get("no", "").split(","))
    direct = httpx.HTTPTransport(verify=tls) if is_exempt else None
    return httpx.Client(base_url=address, headers=headers, verify=tls, transport=direct)


def goes_directly(address: httpx.URL) -> bool:
    """Surely through no proxy."""
    return _is_this_machine(address.host) or not {address.scheme, "all"} & getproxies().keys()


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified


def _whole_state(state: answers.TwinState) -> answers.TwinState:
    if full := state.full:
        state.parameters.rsu, state.parameters.base_station, state.tasks = full.rsu, full.base_station, full.tasks
        state.full = None
    if whole := state.whole:
        state.tasks, state.parameters.servers, state.whole = whole.tasks, whole.servers, None
    return state


def _whole_entry(entry: answers.HistoryEntry) -> answers.HistoryEntry:
    if whole := entry.whole or entry.full:
        entry.task, entry.outcome, entry.full, entry.whole = whole.task, whole.outcome, None, None
    return entry


def _path(twin_id: str, rest: str = "") -> str:
    # Dots are escaped too, so that an id of ".." is refused instead of being resolved to another route.
    return f"/twin/{quote(twin_id, safe='').replace('.', '%2E')}{rest}"
