"""Prints, as JSON, the Python interface, commands and settings of whichever sparsetap is importable.

griffe reads from the source what a class holds, attributes set in `__init__` included, and what a function
returns. Every name is also imported, since the packages export lazily and a default may be a named constant.
"""

import enum
import inspect
import json
import pkgutil
import re
import types
import typing
from importlib import import_module

import griffe
import pydantic
import typer.main

PACKAGES = ("sparsetap", "sparsetap_client", "sparsetap_service")
PUBLIC = {
    "sparsetap": None,
    "sparsetap.batch": None,
    "sparsetap.recordings": None,
    "sparsetap.sklearn": ("DynamicRegressor",),
    "sparsetap_client": None,
    "sparsetap_client.wire": (
        *("Block", "WireError", "decode", "encode_binary", "encode_json", "from_fields"),
        *("Outputs", "decode_outputs", "encode_outputs", "encode_outputs_json"),
        *("HEADER", "MAGIC", "MAX_RUN", "MAX_SEQ", "VERSION"),
        *("COMPLEX", "OUTPUTS_HEADER", "OUTPUTS_MAGIC", "OUTPUTS_VERSION"),
    ),
    "sparsetap_service.cli": ("main",),
}
"""Modules and their names. `None` stands for `__all__`. A release is held only to those that it has."""
UNIONS = (typing.Union, types.UnionType)
NOT_INTERFACE = ("__init__", "__post_init__", "__slots__", "__getattr__", "model_config")


def load(packages, **options):
    loader = griffe.GriffeLoader(allow_inspection=False, **options)
    for package in packages:
        loader.load(package, try_relative_path=False)
    return loader.modules_collection


def _shown(value):
    return re.sub(r" at 0x\w+", "", repr(value))


def _choices(annotation):
    """The values that an annotation allows, if it lists them all."""
    if annotation is type(None):
        return ["None"]
    if typing.get_origin(annotation) is typing.Literal:
        return [repr(value) for value in typing.get_args(annotation)]
    if typing.get_origin(annotation) in UNIONS:
        parts = [_choices(part) for part in typing.get_args(annotation)]
        return None if None in parts else [choice for part in parts for choice in part]
    return None


def _parameters(function, bound=False):
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # An exception with the constructor of a built-in one.
        parameters = list(inspect.signature(lambda *args: None).parameters.values())
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name.lower(),
            "default": None if parameter.default is parameter.empty else _shown(parameter.default),
            "choices": _choices(parameter.annotation),
        }
        for parameter in parameters[bound:]
    ]


class _Walk:
    """Describes each name by the path that a user reaches it by, never by the module that defines it."""

    def __init__(self, sources, offered):
        self.found, self._sources = {}, sources
        self._public = {value: path for path, value in offered.items() if inspect.isclass(value)}
        for path, value in offered.items():
            if inspect.isclass(value):
                self._class(path, value, (value,))
                self.found[path]["parameters"] = _parameters(value)
            elif inspect.isroutine(value):
                self._function(path, value, self._source(value), ())
            else:
                plain = isinstance(value, int | float | str | bytes | tuple)
                self.found[path] = {"kind": "attribute"} | ({"value": _shown(value)} if plain else {})

    def _source(self, value):
        return self._sources[f"{value.__module__}.{value.__qualname__}"]

    def _function(self, path, function, source, within, bound=False):
        waits = inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function)
        kind = "async function" if waits else "function"
        self.found[path] = {"kind": kind, "parameters": _parameters(function, bound)}
        self._results(f"{path}()", getattr(source, "returns", None), within)

    def _class(self, path, cls, within):
        bases = [
            self._public.get(base, base.__name__)
            for base in cls.__mro__[1:]
            if base in self._public or base.__module__ == "builtins"
        ]
        self.found[path] = entry = {"kind": "class", "bases": bases}
        if issubclass(cls, tuple) and hasattr(cls, "_fields"):
            entry["fields"] = list(cls._fields)
        if issubclass(cls, pydantic.BaseModel):
            entry["schema"] = cls.model_json_schema()
        for name, member in self._source(cls).all_members.items():
            if name in NOT_INTERFACE or (name.startswith("_") and not name.endswith("__")):
                continue
            if inspect.isfunction(value := getattr(cls, name, None)) or inspect.ismethod(value):
                bound = inspect.isfunction(inspect.getattr_static(cls, name))
                self._function(f"{path}.{name}", value, member, within, bound)
            else:
                self.found[f"{path}.{name}"] = {"kind": "attribute"}
                self._results(f"{path}.{name}[]", getattr(member, "annotation", None), within)

    def _results(self, path, annotation, within):
        """A class that no package offers is still public as far as a public name hands it out."""
        parts = annotation.iterate(flat=True) if isinstance(annotation, griffe.Expr) else ()
        for name in (part.canonical_path for part in parts if isinstance(part, griffe.ExprName)):
            if name.partition(".")[0] in self._sources.members and self._sources[name].is_class:
                source = self._sources[name]
                cls = pkgutil.resolve_name(source.canonical_path)
                if cls not in self._public and cls not in within and path not in self.found:
                    self._class(path, cls, (*within, cls))


def python(sources, public):
    offered = {}
    for path, names in public.items():
        try:
            module = import_module(path)
        except ModuleNotFoundError as error:
            if error.name != path:
                raise
            continue
        for name in names or module.__all__:
            if hasattr(module, name):
                offered[f"{path}.{name}"] = getattr(module, name)
    return _Walk(sources, offered).found


def _declared(declaration):
    """The type of one value of a command's parameter, and the `Option` or `Argument` that goes with it.

    Read from the function, since what typer makes of it differs from one version of typer to the next.
    """
    kind, info = declaration.annotation, declaration.default
    if typing.get_origin(kind) is typing.Annotated:
        kind, *_, info = typing.get_args(kind)
    while typing.get_origin(kind) in (*UNIONS, list):
        kind = next(part for part in typing.get_args(kind) if part is not type(None))
    return kind, info


def _option(parameter, declaration):
    kind, info = _declared(declaration)
    if isinstance(kind, enum.EnumType):
        choices = [str(member.value) for member in kind]
    else:
        choices = list(map(str, typing.get_args(kind))) if typing.get_origin(kind) is typing.Literal else None
    bounds = {"minimum": getattr(info, "min", None), "maximum": getattr(info, "max", None)}
    return {
        "type": "choice" if choices else kind.__name__,
        "choices": choices,
        "bounds": {key: value for key, value in bounds.items() if value is not None},
        "must_exist": getattr(info, "exists", False),
        "required": parameter.required,
        "default": _shown(parameter.default),
        "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
        "repeatable": parameter.multiple,
        "variables": [parameter.envvar]
        if isinstance(parameter.envvar, str)
        else list(parameter.envvar or ()),
    }


def commands(command, path):
    """Each command's options by every spelling, and its arguments by position."""
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    declared = inspect.signature(command.callback, eval_str=True).parameters if command.callback else {}
    own = {}
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        own |= dict.fromkeys(names, _option(parameter, declared[parameter.name]))
    found = {path: own}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def settings(cls):
    prefix = cls.model_config["env_prefix"]
    variables = [
        (field.validation_alias or prefix + name).upper() for name, field in cls.model_fields.items()
    ]
    return {"variables": variables, "schema": cls.model_json_schema()}


def _settings_classes(module):
    """Found by their base, since the module that holds them is private and may move."""
    for member in module.members.values():
        if member.is_alias:
            continue
        if member.is_module:
            yield from _settings_classes(member)
        elif member.is_class and "BaseSettings" in map(str, member.bases):
            yield pkgutil.resolve_name(member.path)


def main():
    from sparsetap_service.cli import app

    sources = load(PACKAGES)
    (cls,) = _settings_classes(sources["sparsetap_service"])
    described = {
        "python": python(sources, PUBLIC),
        "commands": commands(typer.main.get_command(app), "sparsetap"),
        "settings": settings(cls),
    }
    print(json.dumps(described))


if __name__ == "__main__":
    main()
