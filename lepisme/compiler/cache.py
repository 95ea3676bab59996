"""Machine code kept on disk between runs. Whatever goes wrong here costs only the time to make it again."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

_MOST_FILES = 64  # each version and each kind of processor leaves a few, of about 100 kB


def cached(key: bytes, make: Callable[[], bytes]) -> bytes:
    """What `make` gives. A file begins with a digest of its key and content, so damage is noticed."""
    folder = Path(os.environ.get("LEPISME_CACHE") or user_cache_path("lepisme", appauthor=False))
    path = folder / f"{hashlib.sha256(key).hexdigest()[:32]}.kernel"
    with contextlib.suppress(OSError):
        stored, size = path.read_bytes(), hashlib.sha256().digest_size
        if stored[:size] == hashlib.sha256(key + stored[size:]).digest():
            return stored[size:]
    content = make()
    with contextlib.suppress(OSError):
        _write(path, hashlib.sha256(key + content).digest() + content)
        for old in sorted(folder.glob("*.kernel"), key=lambda file: file.stat().st_mtime)[:-_MOST_FILES]:
            old.unlink()
    return content


def _write(path: Path, content: bytes) -> None:
    """In one step, so that another process finds the whole file or none."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)
