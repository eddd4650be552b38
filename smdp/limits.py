"""Size limits. Input past them is refused before memory is set aside for it."""

from smdp.errors import SizeError

__all__: list[str] = []

MAX_STATES = 100_000_000
MAX_TRANSITIONS = 2**31 - 1  # the kernel's indices are 32-bit


def require_within(count: float, limit: int, what: str, remedy: str) -> None:
    """Refuse `count` of `what` if that is more than `limit`."""
    if not count <= limit:
        amount = f"{count:,.0f}" if count < 1e15 else "too many"
        raise SizeError(f"There would be {amount} {what}; the limit is {limit:,}. {remedy}")
