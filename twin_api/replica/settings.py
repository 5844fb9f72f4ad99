"""How one replica of the service behaves."""

from pydantic import Field, SecretStr

from offloading.settings import Settings

MIN_SECRET_LENGTH = 32


class ServiceSettings(Settings):
    """Each field is a flag of `roadtwin serve`."""

    redis_url: str = "redis://127.0.0.1:6379"
    """Redis, Valkey, or any node of a cluster: redis://, rediss:// or unix://."""
    twin: str | None = None
    """Host this one twin and no other."""
    secret: SecretStr | None = Field(None, min_length=MIN_SECRET_LENGTH)
    """Require bearer tokens signed with this. Prefer the variable ROADTWIN_SECRET, which other users cannot see."""
    allowed_host: tuple[str, ...] = ()
    """With no secret: a further domain name that the service may be called by. Repeatable."""
    history_size: int = Field(100, ge=1, le=1000)
    """Decisions that a twin keeps. A repeated request gets the first answer for as long as that is kept."""
    expire_after_s: float = Field(0, ge=0, le=1e9)
    """Delete a twin that has not changed for this long. 0 keeps twins for ever."""
    stale_after_s: float = Field(10, gt=0)
    """With no report for this long, a twin runs its tasks locally and marks the decision degraded."""
    neighbour_ttl_s: float = Field(5, gt=0)
    """How long a report counts as load for other twins."""
    rate_limit: int = Field(500, ge=1)
    """Requests and batch items a second, for each twin on each replica. Each role's reads and writes count apart."""
    max_requests: int = Field(1024, ge=1)
    """Requests in progress, beyond which new ones are refused with 503. A vehicle, or the viewers, get a quarter."""
    redis_timeout_s: float = Field(1.0, gt=0)
    """How long Redis may stay silent before requests are refused with 503."""
    exploration_seed: int | None = Field(None, ge=0)
    """Make the probes and the draws among equal options repeatable."""
    access_log: bool = False
    """Log every request, and not only the failures."""
