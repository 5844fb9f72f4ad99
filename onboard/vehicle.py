"""The one class that a program in a vehicle needs."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar, overload

from offloading.errors import InputError
from offloading.model.profile import Profile, Weights
from onboard.car.calls import Call, Kind
from onboard.car.dispatch import Dispatcher
from onboard.car.ledger import Ledger
from onboard.car.notices import Notices
from onboard.car.readings import checked, known
from onboard.car.reporter import EXCHANGE_TIMEOUT_S, Reporter
from onboard.car.servers import Servers
from twin_api import BaseStation, Location, Server, Task, TwinClient
from twin_api.messages import MAX_ID_LENGTH, MAX_SERVERS, is_twin_id

Function = TypeVar("Function", bound=Callable[..., Any])

QUICKEST = Profile(continuous=True, weights=Weights(delay=1, energy=0, rent=0))
"""Until a user says what energy and rent cost, only time counts."""


class Vehicle:
    """Runs functions in the car, on an edge server or in the cloud, as its twin advises.

    `twins` is the twin service's URL. `servers` names the edge servers' URLs; like `cloud`, each is a
    `roadtwin worker` or another server of the Open Inference Protocol. None of them has to be up.
    `token` goes only to the twin service, and `server_token` only to the servers.
    A `profile` replaces the twin's; in it, weights that are left out are all on delay.
    With `max_offloads` calls on their way to servers, further ones run in the car.
    """

    def __init__(
        self,
        twin_id: str,
        *,
        twins: str,
        servers: Mapping[str, str] | None = None,
        cloud: str | None = None,
        token: str | None = None,
        server_token: str | None = None,
        profile: Profile | None = None,
        max_offloads: int = 4,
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
        chosen = {name: getattr(profile, name) for name in profile.model_fields_set} if profile else {}

        client, notices = TwinClient(twins, token=token, timeout_s=EXCHANGE_TIMEOUT_S), Notices(twin_id)
        self._ledger = Ledger()
        self._servers = Servers(edges, cloud, server_token, notices)
        self._dispatcher = Dispatcher(self._ledger, self._servers, max_offloads, notices)
        self._reporter = Reporter(
            twin_id, client, QUICKEST.model_copy(update=chosen), bool(profile), self._ledger, self._servers, notices
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Send the last outcomes and stop the background threads. From then on, calls run in the car."""
        self._servers.close()
        self._reporter.close()

    @overload
    def offloadable(
        self, function: Function, *, deadline_s: float = ..., race: bool = ..., name: str | None = ...
    ) -> Function: ...

    @overload
    def offloadable(
        self, *, deadline_s: float = ..., race: bool = ..., name: str | None = ...
    ) -> Callable[[Function], Function]: ...

    def offloadable(
        self, function: Any = None, *, deadline_s: float = 4.0, race: bool = False, name: str | None = None
    ) -> Any:
        """Wrap a plain or async function, or decorate one. **It may run twice for one call**, so it should be pure.

        Servers know it by `name`, which is the function's own unless given. With `race`, a call that is sent to
        a server also starts in the car, and the first result counts.
        """
        if function is None:
            return lambda function: self.offloadable(function, deadline_s=deadline_s, race=race, name=name)
        if not callable(function):
            raise InputError(f"offloadable takes a function, not a {type(function).__name__}")
        name = getattr(function, "__name__", None) if name is None else name
        if not isinstance(name, str) or not is_twin_id(name) or name == "<lambda>":
            raise InputError(f"give {function!r} the name by which the servers know it, as in name='detect'")
        task = checked(Task, "this deadline", {"size_mb": 1, "kind": name, "deadline_s": deadline_s})
        return self._dispatcher.wrap(function, Kind(name, task.deadline_s), race)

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
        self._ledger.location = checked(Location, "this position", place | motion) if place else None

    def set_signal(
        self,
        *,
        cell: str | int | None = None,
        network: str | None = None,
        snr_db: float | None = None,
        rsrp_dbm: float | None = None,
        rsrq_db: float | None = None,
        uplink_mbps: float | None = None,
    ) -> None:
        """What the modem shows now; any of it may be left out. A known `uplink_mbps` takes the place of `snr_db`."""
        fields = known(id=cell, network=network, rsrp_dbm=rsrp_dbm, rsrq_db=rsrq_db)
        fields |= known(uplink_mbps=uplink_mbps) or known(snr_db=snr_db)
        self._ledger.link = checked(
            BaseStation, "this signal", fields | {"id": str(fields["id"]) if "id" in fields else None}
        )

    def recent_calls(self) -> list[Call]:
        """The last thousand calls that returned, oldest first: where each ran, and how long it took."""
        return list(self._dispatcher.calls.copy())
