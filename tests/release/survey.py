"""Prints, as JSON, what the hushlink that this Python imports offers to programs.

Run under the release it finds the public names by itself. Given the release's survey as its
argument, it looks for that survey's names instead.
"""

import ast
import dataclasses
import inspect
import json
import pkgutil
import sys
import textwrap
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import hushlink

PACKAGES = ("hushlink", "protocol", "sensor_node", "fusion_center")


def public(names):
    return sorted({name for name in names if not name.startswith("_")})


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.partition(".")[0] in PACKAGES


def assigned(node):
    """What is written to, anywhere within a piece of syntax."""
    return [n for n in ast.walk(node) if isinstance(getattr(n, "ctx", None), ast.Store)]


def defined_names():
    """Each module's own public functions, classes and constants, and what it lists in __all__."""
    modules = list(PACKAGES)
    for name in PACKAGES:
        modules += [m.name for m in pkgutil.walk_packages(import_module(name).__path__, f"{name}.")]
    found = {}
    for module in map(import_module, modules):
        names = list(getattr(module, "__all__", ()))
        for node in ast.parse(Path(module.__file__).read_bytes()).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.append(node.name)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                names += [n.id for t in targets for n in assigned(t) if isinstance(n, ast.Name)]
        found[module.__name__] = public(names)
    return found


def names_still_found(wanted):
    found = {}
    for path, names in wanted.items():
        try:
            module = import_module(path)
        except ImportError as error:
            print(f"{path}: {error}", file=sys.stderr)
        else:
            found[path] = [name for name in names if hasattr(module, name)]
    return found


def parameters(function):
    """None for what cannot be called, or has no signature."""
    try:
        every = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        {
            "name": p.name,
            "by_position": p.kind <= p.VAR_POSITIONAL,
            "by_name": p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY),
            "required": p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD),
        }
        for p in every
    ]


def members(kind):
    """Methods, fields and what is assigned to `self`, without what libraries' classes bring."""
    names, special = list(getattr(kind, "model_fields", ())), []
    if dataclasses.is_dataclass(kind):
        names += [field.name for field in dataclasses.fields(kind)]
    for base in filter(is_ours, kind.__mro__):
        names += vars(base)
        special += {"__enter__", "__exit__", "__iter__", "__len__", "__call__"} & set(vars(base))
        for node in assigned(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
                names.append(node.attr)
    return public(names) + special


def within(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from within(argument)


def choices(annotation):
    """The words that a type allows, or None if it is not limited to some."""
    parts = list(within(annotation))
    words = [word for part in parts if get_origin(part) is Literal for word in get_args(part)]
    return words if words and str not in parts else None


def exports():
    """The parameters of each exported name, of its members, and of those of what it returns."""
    found = {}
    for name in hushlink.__all__:
        thing = getattr(hushlink, name)
        found[name] = parameters(thing)
        if inspect.isclass(thing):
            label, kinds = name, [thing]
        else:
            label, kinds = f"{name}()", within(inspect.get_annotations(thing).get("return"))
        for kind in filter(is_ours, kinds):
            for member in members(kind):
                value = getattr(kind, member, None)
                found[f"{label}.{member}"] = parameters(value) if inspect.isroutine(value) else None
    return found


def flags():
    """Each command, flag and argument, with its choices."""
    from hushlink.cli.app import app

    group, found = typer.main.get_command(app), {}
    for name, command in {"hushlink": group, **group.commands}.items():
        found[name] = None
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            place = [f"argument {arguments.index(p) + 1}"] if p in arguments else []
            for flag in place or p.opts + p.secondary_opts:
                found[f"{name} {flag}"] = choices(p.type_descriptor.annotation)
                traits = {
                    "may be left out": not p.required,
                    "may repeat": p.multiple or p.nargs == -1,
                    "takes no value": getattr(p, "is_flag", False),
                }
                found |= {f"{name} {flag} {trait}": None for trait in traits if traits[trait]}
    return found


def config_keys(table, prefix=""):
    """Each key, with its choices."""
    found = {}
    for name, field in table.model_fields.items():
        key = prefix + (field.alias or name)
        found[key] = choices(field.annotation)
        for part in within(field.annotation):
            if is_ours(part) and issubclass(part, BaseModel):
                found |= config_keys(part, f"{key}.")
    return found


if __name__ == "__main__":
    released = json.loads(Path(sys.argv[1]).read_text()) if sys.argv[1:] else None
    survey = {
        "names": names_still_found(released["names"]) if released else defined_names(),
        "exports": exports(),
        "flags": flags(),
        "config": config_keys(hushlink.Config),
    }
    json.dump(survey, sys.stdout)
