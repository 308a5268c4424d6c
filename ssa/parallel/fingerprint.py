"""Tells one installation's code from another's. A version number would not: it stays the same between releases."""

from pathlib import Path

from grnmsm_cache.files import source_digest

_PACKAGES = ("ssa", "estimation", "grnmsm_cache", "grnmsm_sim")  # Installed side by side. A task may use any of them.


def fingerprint() -> str:
    return " ".join(source_digest(Path(__file__).parents[2] / package) for package in _PACKAGES)
