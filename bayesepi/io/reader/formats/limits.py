"""How large a file may be, on disk and unpacked."""

from pathlib import Path

from bayesepi._errors import InputError

MAX_FILE = 600_000_000
# Real tables shrink about tenfold when compressed.
MAX_RATIO, ANY_RATIO_UP_TO = 100, 20_000_000


def most_unpacked(path: Path) -> int:
    """The bytes that a compressed file may unpack to."""
    return min(MAX_FILE, max(MAX_RATIO * path.stat().st_size, ANY_RATIO_UP_TO))


def require_room(path: Path, unpacked: int, fix: str, or_more: bool = False) -> None:
    """Refuse a file that unpacks to more than its size allows."""
    if unpacked > most_unpacked(path):
        if unpacked > MAX_FILE:
            fix = "Save the rows and columns that you need to a smaller file."
        raise InputError(
            f"{path.name} unpacks to {unpacked / 1e6:,.0f} MB{' or more' * or_more}, over the "
            f"limit of {MAX_FILE / 1e6:,.0f} MB or {MAX_RATIO} times its size. {fix}"
        )
