"""A place for compiled kernels when the home folder cannot be written to."""

import os
import sys
import tempfile
from pathlib import Path


def ensure_writable_cache() -> None:
    """Point PyTensor, whose cache holds the kernels, at a temporary folder if it could not start."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    configured = "compiledir" in flags or "PYTENSORRC" in os.environ
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises where there is none)
    if (
        configured
        or "pytensor" in sys.modules
        or os.name == "nt"
        or (home / ".pytensorrc").exists()
    ):
        return
    if _can_write(home / ".pytensor"):
        return
    folder = Path(tempfile.gettempdir(), f"bayesepi-{os.getuid()}")
    # The cache holds code, so a folder that someone else could write to is never used.
    if (
        not _can_write(folder)
        or folder.lstat().st_uid != os.getuid()
        or folder.lstat().st_mode & 0o077
    ):
        folder = Path(tempfile.mkdtemp(prefix="bayesepi-"))
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
    # ArviZ and matplotlib write there when imported.
    os.environ.setdefault("XDG_CACHE_HOME", str(folder))


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
