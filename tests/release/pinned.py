"""Prints, as JSON, the names that the second release pins. It runs under that release.

They are every module path, every name in an `__all__`, and every name that the docs or the
examples use. Usage: pinned.py SOURCE_TREE
"""

import json
import pkgutil
import re
import runpy
import sys
from importlib import import_module
from pathlib import Path

survey = runpy.run_path(str(Path(__file__).with_name("survey.py")))
PACKAGES = "|".join(survey["PACKAGES"])
DOTTED = re.compile(rf"\b(?:{PACKAGES})(?:\.\w+)+")


def exists(name):
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return True


def documented(tree):
    """Dotted names, and the bare ones that follow a module: `protocol.kalman`: `predict`."""
    pages = [tree / "README.md", *tree.glob("docs/*.md"), *tree.glob("examples/*.py")]
    for line in (line for page in pages for line in page.read_text().splitlines()):
        for found in DOTTED.finditer(line):
            rest = line[found.end() :]
            bare = re.findall(r"`([\w.]+)`", rest[1:])
            if rest.startswith(" import "):
                bare += re.findall(r"\w+", rest.partition(";")[0])
            yield from filter(exists, [found[0], *(f"{found[0]}.{name}" for name in bare)])


if __name__ == "__main__":
    modules = list(survey["defined_names"]())
    listed = [f"{m}:{name}" for m in modules for name in getattr(import_module(m), "__all__", ())]
    json.dump([*modules, *listed, *sorted(set(documented(Path(sys.argv[1]))))], sys.stdout)
