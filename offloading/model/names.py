"""Users' names as numbers, which is how tables hold them."""

from functools import lru_cache
from hashlib import blake2b


@lru_cache(maxsize=1 << 16)
def code(name: str | None) -> int:
    """A name as 48 bits, which are all that experience keeps of it. No name is 0."""
    return int.from_bytes(blake2b(name.encode(errors="replace"), digest_size=6).digest()) if name else 0
