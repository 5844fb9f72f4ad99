"""The one class that a program in a vehicle needs."""

import os
import ssl
import time
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, Self, TypedDict, TypeVar, Unpack, overload

from offloading.errors import InputError, UploadError
from offloading.model.profile import Profile, Weights
from onboard.car import gpsd
from onboard.car.advising.ledger import Ledger
from onboard.car.advising.reporter import Reporter
from onboard.car.calls import Call
from onboard.car.links import ONLY_LINK, Link, Urls, checked_links
from onboard.car.notices import Notices
from onboard.car.questions import Questions
from onboard.car.reaching.servers import MAX_RESULT_MB, Servers
from onboard.car.reaching.tokens import Token
from onboard.car.reaching.twins import TwinLine
from onboard.car.readings import checked, checked_route, known, modem_reading
from onboard.car.running import streams
from onboard.car.running.dispatch import Dispatcher
from onboard.car.running.functions import Function, Wishes
from onboard.car.running.streams import Frames
from onboard.car.uploading.handle import Upload
from onboard.car.uploading.s3 import S3
from onboard.car.uploading.spool import Spool, default_spool
from onboard.car.uploading.stores import checked_address
from onboard.car.uploading.uploader import Uploader
from onboard.wire.codecs import Codec
from onboard.wire.signatures import is_async
from twin_api import Location, RoutePoint, Server
from twin_api.messages import MAX_ID_LENGTH, MAX_SERVERS, is_twin_id

Frame = TypeVar("Frame")
Result = TypeVar("Result")
Callback = TypeVar("Callback", bound=Callable[..., Any])

QUICKEST = Profile(continuous=True, weights=Weights(delay=1, energy=0, rent=0))
"""Until a user says what energy and rent cost, only time counts."""


class Options(TypedDict, total=False):
    deadline_s: float
    race: bool
    name: str | None
    version: str | int | None
    in_car: Callable[..., Any] | None
    in_car_quality: float | None
    codecs: Mapping[str, Codec] | None


class Vehicle:
    """Runs functions in the car, on an edge server or in the cloud, as its twin advises.

    `twins` is the twin service's URL, or None. `servers` names the edge servers' URLs; like `cloud`, each is a
    `roadtwin worker` or another server of the Open Inference Protocol. None of them has to be up.
    `links` names the vehicle's modems. Any URL may also be a mapping from link to URL.
    `token` goes only to the twin service, and `server_token` only to the servers. Either may be a function that
    gives a fresh one. `tls`, for all of them, has a private CA or a client certificate.
    A `profile` replaces the twin's; in it, weights that are left out are all on delay.
    With `max_offloads` calls on their way to servers, further ones run in the car.
    Uploads wait in the folder `spool`, which holds at most `spool_mb`. `s3` is the store of their `s3://` addresses.
    """

    def __init__(
        self,
        twin_id: str,
        *,
        twins: Urls | None,
        servers: Mapping[str, Urls] | None = None,
        cloud: Urls | None = None,
        links: Mapping[str, Link] | None = None,
        token: str | Callable[[], str] | None = None,
        server_token: str | Callable[[], str] | None = None,
        profile: Profile | None = None,
        max_offloads: int = 4,
        max_result_mb: float = MAX_RESULT_MB,
        tls: ssl.SSLContext | None = None,
        s3: S3 | None = None,
        spool: str | os.PathLike[str] | None = None,
        spool_mb: float = 2000.0,
    ) -> None:
        edges = {} if servers is None else servers
        if not isinstance(twin_id, str) or not is_twin_id(twin_id):
            raise InputError(
                f"a vehicle's id is 1 to {MAX_ID_LENGTH} printable characters with no '/', not {twin_id!r}"
            )
        if not isinstance(edges, Mapping) or len(edges) > MAX_SERVERS:
            raise InputError(
                f"`servers` maps up to {MAX_SERVERS} names to URLs, as in {{'edge-1': 'http://edge:8001'}}"
            )
        for name in edges:
            checked(Server, f"{name!r} as a server's name", {"id": name, "via": "base_station"})
        if not isinstance(max_offloads, int) or max_offloads < 1:
            raise InputError(f"max_offloads must be a whole number from 1, not {max_offloads!r}")
        for name, size_mb in (("max_result_mb", max_result_mb), ("spool_mb", spool_mb)):
            if not (isinstance(size_mb, int | float) and size_mb > 0):
                raise InputError(f"{name} must be a number above 0, not {size_mb!r}")
        if not isinstance(s3, S3 | None):
            raise InputError("`s3` is an onboard.S3, such as S3('https://s3.example.com', keys=(access, secret))")
        folder = default_spool(twin_id) if spool is None else _path(spool, "`spool`")
        if not isinstance(tls, ssl.SSLContext | None):
            raise InputError("`tls` is an ssl.SSLContext, such as ssl.create_default_context(cafile='ca.pem')")
        chosen = {name: getattr(profile, name) for name in profile.model_fields_set} if profile else {}

        notices, links = Notices(twin_id), checked_links(links)
        clients = None if twins is None else TwinLine(twins, links, Token(token, "token", notices).renewed, tls)
        self._gpsd: Future[None] | None = None
        self._servers = Servers(edges, cloud, server_token, notices, tls, max_result_mb, links)
        self._ledger = Ledger(list(links), self._servers.reach)
        self._dispatcher = Dispatcher(self._ledger, self._servers, max_offloads, notices)
        own = QUICKEST.model_copy(update=chosen)
        questions = Questions(self._ledger.news, lambda: self._ledger.readings, has_twin=clients is not None)
        self._reporter = clients and Reporter(
            twin_id,
            clients,
            own,
            bool(profile),
            self._ledger,
            self._servers,
            links,
            self._dispatcher.under_way,
            questions,
            notices,
        )
        self._uploader = Uploader(Spool(folder, spool_mb), s3 or S3(), links, tls, self._servers, questions, notices)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Send the last outcomes and stop the background threads. From then on, calls run in the car.

        Uploads that have not arrived stay in the spool, and go on at the next start.
        """
        if not self._dispatcher.is_forked:
            self._uploader.wind_down()
            self._servers.close()
            self._uploader.close()
            if self._reporter:
                self._reporter.close()

    @overload
    def offloadable(self, function: Callback, **options: Unpack[Options]) -> Callback: ...

    @overload
    def offloadable(self, **options: Unpack[Options]) -> Callable[[Callback], Callback]: ...

    def offloadable(
        self,
        function: Any = None,
        *,
        deadline_s: float = 4.0,
        race: bool = False,
        name: str | None = None,
        version: str | int | None = None,
        in_car: Callable[..., Any] | None = None,
        in_car_quality: float | None = None,
        codecs: Mapping[str, Codec] | None = None,
    ) -> Any:
        """Wrap or decorate a function or method, plain or async. **It may run twice for one call**, so keep it pure.

        Servers know it by `name`, which is its own unless given, and must have its `version` if that is given.
        With `race`, a call that is sent to a server also starts in the car, and the first result counts.
        `in_car` is a lighter function that the car runs in its place, whose results have `in_car_quality`.
        `codecs`, by parameter, may make its arguments smaller when it is sent.
        """
        wishes = Wishes(deadline_s, race, name, version, in_car, in_car_quality, codecs or {})

        def wrap(function: Any) -> Any:
            return self._dispatcher.wrap(Function(function, wishes))

        return wrap if function is None else wrap(function)

    @overload
    def stream(  # type: ignore[overload-overlap]  # An async function is also a plain one that returns an awaitable.
        self, function: Callable[[Frame], Awaitable[Result]], frames: Frames[Frame], in_flight: int = ...
    ) -> AsyncIterator[Result]: ...

    @overload
    def stream(
        self, function: Callable[[Frame], Result], frames: AsyncIterable[Frame], in_flight: int = ...
    ) -> AsyncIterator[Result]: ...

    @overload
    def stream(
        self, function: Callable[[Frame], Result], frames: Iterable[Frame], in_flight: int = ...
    ) -> Iterator[Result]: ...

    def stream(self, function: Callable[[Any], Any], frames: Frames[Any], in_flight: int = 4) -> Any:
        """Call an offloadable on frames as they come, `in_flight` at once, and yield the freshest results in order.

        A frame that finds no room, and a result that a later one has overtaken, are left out. A list has no rate of
        its own, so none of it is left out. With an async function or async frames, use `async for`.
        """
        if not isinstance(in_flight, int) or in_flight < 1:
            raise InputError(f"in_flight must be a whole number from 1, not {in_flight!r}")
        if not callable(function) or not isinstance(frames, Iterable | AsyncIterable):
            raise InputError("stream takes a function and then the frames, as in car.stream(detect, camera)")
        results = streams.results(function, frames, in_flight)
        return results if is_async(function) or isinstance(frames, AsyncIterable) else streams.blocking(results)

    def upload(self, path: str | os.PathLike[str], to: str, *, within_s: float = 0.0) -> Upload:
        """Copy a file to the spool, and have it at `to` within this time: `s3://BUCKET/KEY`, or a URL that takes a PUT.

        It goes over a cheap link, or where the network is good, if time allows. Live calls come first.
        """
        if not (isinstance(within_s, int | float) and 0 <= within_s <= 1e9):
            raise InputError(f"within_s must be a number of seconds from 0 to 1e9, not {within_s!r}")
        if self._dispatcher.is_forked:
            raise UploadError("this process was forked from the Vehicle's, and cannot upload; make one here instead")
        return self._uploader.upload(_path(path, "the file to upload"), checked_address(to), float(within_s))

    def uploads(self) -> list[Upload]:
        """Those in the spool, from this run and earlier ones: under way, waiting or refused."""
        return self._uploader.uploads()

    def set_route(self, points: Iterable[Mapping[str, float] | RoutePoint] | None) -> None:
        """The places ahead, each with `lat` and `lon` (or `x_m` and `y_m`) and `in_s`. It holds until the next."""
        self._ledger.route = checked_route(() if points is None else points, self._ledger.location), time.monotonic()
        self._ledger.news.set()

    def follow_gpsd(self, host: str = "127.0.0.1", port: int = 2947) -> None:
        """Take the position from gpsd, in the background, until the vehicle closes. It need not be up yet."""
        if not isinstance(host, str) or port not in range(1, 65536):
            raise InputError(f"gpsd's host is text and its port a number from 1 to 65535, not {host!r} and {port!r}")
        if self._gpsd:
            self._gpsd.cancel()
        self._gpsd = self._servers.start(partial(gpsd.follow, host, port, self._move_to, self._dispatcher.notices))

    def set_position(
        self,
        *,
        lat: float | None = None,
        lon: float | None = None,
        x_m: float | None = None,
        y_m: float | None = None,
        speed_mps: float | None = None,
        heading_deg: float | None = None,
    ) -> None:
        """Give `lat` and `lon`, or `x_m` and `y_m`. With neither, or with NaN, the position is unknown again."""
        place = known(lat=lat, lon=lon, x_m=x_m, y_m=y_m)
        motion = known(speed_mps=speed_mps, heading_deg=heading_deg)
        self._move_to(checked(Location, "this position", place | motion) if place else None)

    def set_signal(
        self,
        link: str | None = None,
        *,
        cell: str | int | None = None,
        network: str | None = None,
        snr_db: float | None = None,
        rsrp_dbm: float | None = None,
        rsrq_db: float | None = None,
        uplink_mbps: float | None = None,
    ) -> None:
        """What a modem shows now; any of it may be left out. A known `uplink_mbps` takes the place of `snr_db`.

        NaN, and the placeholders with which modems say that they do not know, count as left out.
        """
        signals = self._ledger.signals
        if (link := next(iter(signals)) if link is None and len(signals) == 1 else link) not in signals:
            names = ", ".join(each for each in signals if each != ONLY_LINK) or "none"
            raise InputError(f"set_signal needs the name of one of `links` ({names}), not {link!r}")
        signals[link] = modem_reading(cell, network, uplink_mbps, snr_db=snr_db, rsrp_dbm=rsrp_dbm, rsrq_db=rsrq_db)
        self._ledger.note_reading()

    def recent_calls(self) -> list[Call]:
        """The last thousand calls that returned, oldest first: where each ran, and how long it took."""
        return list(self._dispatcher.calls.copy())

    def _move_to(self, location: Location | None) -> None:
        self._ledger.location = location
        self._ledger.note_reading()


def _path(path: object, what: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} is a path, not {type(path).__name__}")
    return Path(path).absolute()
