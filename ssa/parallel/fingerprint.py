"""Tells one installation's code from another's. A version number would not: it stays the same between releases."""

from functools import cache
from hashlib import sha256
from pathlib import Path

_PACKAGES = ("ssa", "estimation", "grnmsm_sim")  # Installed side by side. Tasks come from all three.


@cache
def fingerprint() -> str:
    root, digest = Path(__file__).parents[2], sha256()
    for name in sorted(file.relative_to(root).as_posix() for top in _PACKAGES for file in (root / top).rglob("*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
