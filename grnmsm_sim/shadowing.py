"""Our packages `ssa` and `estimation` have names that a user's own files may have too."""

import sys
from importlib.util import find_spec
from pathlib import Path


def check_packages() -> None:
    """Raises ImportError if either name would import something that is not ours."""
    for name in ("ssa", "estimation"):
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if (
            origin is None
            or Path(origin).resolve().parent.parent != Path(__file__).resolve().parent.parent
            or Path(origin).stem != "__init__"
        ):
            raise ImportError(
                f"grnmsm-sim needs its own package {name!r}, but {origin or 'another module of that name'} shadows it. "
                "Rename that file or folder, or start Python somewhere else."
            )
