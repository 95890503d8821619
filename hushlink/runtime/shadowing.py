"""Names the file of a user's that Python finds in place of one of our packages.

It is asked only once something has failed, since a program that never needs the hidden package
works. This module must import none of those packages.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("protocol", "sensor_node", "fusion_center")
_HOME = Path(__file__).parents[2]  # they are installed beside `hushlink`


class ShadowedError(ImportError):
    """Not an `InputError`, which lives in a package that may be the hidden one."""


def check() -> None:
    """Raise an error that names each file or folder that is in the way, if there is any."""
    problems = [
        f"{path} hides hushlink's own package {name!r}: rename it"
        for name in PACKAGES
        if (path := _in_place_of(name))
    ]
    if problems:
        raise ShadowedError("; ".join(problems))


def _in_place_of(name: str) -> Path | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        spec = find_spec(name)
        origin = spec.origin if spec else None
    if origin is None:
        return None
    found = Path(origin)
    if found.stem == "__init__":
        found = found.parent
    return None if found.resolve() == (_HOME / name).resolve() else found
