"""Keeps each released module and name importable at its old place, with a warning.

`old_names` holds the table. A package that it names calls `install` when it is imported.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

from protocol.compat.old_names import MODULES, NAMES


def install() -> None:
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


def successor(module: str, name: str) -> str:
    """The full name today of what `module` was released with as `name`."""
    new = NAMES[module][name]
    return new if "." in new else f"{module}.{new}"


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _MovedModule())
        if name in NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
            return spec
        return None


class _MovedModule(Loader):
    """Puts the module itself at its old path, so that there is only one of it."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        _warn(old, MODULES[old])
        sys.modules[old] = import_module(MODULES[old])


class _WithOldNames(SourceFileLoader):
    """Loads a module as usual, and lets it answer for the names that have left it."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)

        def old_name(name: str) -> object:
            if name not in NAMES[self.name]:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            new = successor(self.name, name)
            _warn(f"{self.name}.{name}", new)
            home, _, new_name = new.rpartition(".")
            return getattr(import_module(home), new_name)

        vars(module)["__getattr__"] = old_name


def _warn(old: str, new: str) -> None:
    # Level 3 is the line that asked: `warnings` does not count the frames of the import system.
    warnings.warn(f"{old} is now {new}", DeprecationWarning, stacklevel=3)


_FINDER = _Finder()
