"""Telling whether two commits have the same test, so that it need be run only once.

A test's fingerprint is its code with every definition that it reaches: helpers, constants and fixtures of its file, and
those that it imports from `tests`. Layout, comments and the modules from which the product's names come do not count.
"""

import ast
import functools
import hashlib
import re
from pathlib import Path

_STARTERS = ("servers", "forks", "preloaded", "ports", "nats", "relay", "cluster")
HARNESS = ("tests/**/conftest.py", *(f"tests/support/{name}.py" for name in _STARTERS))
"""These start and stop things. They are no part of any test, and every release's tests get today's."""
_EXAMPLE = re.compile(r"^ *```.*?^ *```", re.M | re.S)
_EVERY_TEST = "pytestmark"


def harness_of(tree):
    return {path for pattern in HARNESS for path in tree.glob(pattern)}


def _is_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _defined_by(statement):
    """The names that a statement of a module binds or changes."""
    if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        is_automatic = any("autouse" in ast.dump(decorator) for decorator in statement.decorator_list)
        return {statement.name, *[_EVERY_TEST] * is_automatic}
    stores = (node for node in ast.walk(statement) if isinstance(getattr(node, "ctx", None), ast.Store))
    names = {node.id for store in stores for node in ast.walk(store) if isinstance(node, ast.Name)}
    return names or {_EVERY_TEST}


def _used_by(statement):
    """A function's arguments may be fixtures."""
    nodes = (node for node in ast.walk(statement) if isinstance(node, ast.Name | ast.arg))
    return {node.id if isinstance(node, ast.Name) else node.arg for node in nodes}


class Suite:
    def __init__(self, tree):
        self._tree, self._harness = tree, harness_of(tree)
        self._module = functools.cache(self._read)

    def fingerprints(self):
        """By test, as pytest names it. The cases of a parametrised test go together."""
        found = {}
        for path in sorted(self._tree.glob("tests/**/test_*.py")):
            for name in self._module(path)[0]:
                if name.startswith(("test_", "Test")):
                    parts = sorted(self._reached({(path, name), (path, _EVERY_TEST)}))
                    test = f"{path.relative_to(self._tree).as_posix()}::{name}"
                    found[test] = hashlib.sha256("\n".join(parts).encode()).hexdigest()
        return found

    def _read(self, path):
        """By name: each definition's code with the names that it uses, and where each imported one comes from."""
        definitions, imports = {}, {}
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(statement, ast.ImportFrom):
                for alias in statement.names:
                    imports[alias.asname or alias.name] = self._source(statement.module, alias.name)
            elif not isinstance(statement, ast.Import) and not _is_docstring(statement):
                for name in _defined_by(statement):
                    definitions.setdefault(name, []).append((ast.dump(statement), _used_by(statement)))
        return definitions, imports

    def _source(self, module, name):
        """The file of `tests` and the name in it, or None for all of its names. None if it is no part of a test."""
        place = self._tree / Path(*module.split("."))
        for path, member in ((place / f"{name}.py", None), (place.with_suffix(".py"), name)):
            if module.startswith("tests") and path.is_file() and path not in self._harness:
                return path, member
        return None

    def _reached(self, waiting):
        parts, seen = set(), set()
        while waiting := waiting - seen:
            seen.add(place := waiting.pop())
            path, name = place
            definitions, imports = self._module(path)
            if name is None:
                waiting |= {(path, each) for each in definitions}
            if source := imports.get(name):
                waiting.add(source)
            for code, used in definitions.get(name, ()):
                parts.add(code)
                waiting |= {(path, each) for each in used}
                if "README.md" in code:  # Its examples are the test.
                    parts.update(_EXAMPLE.findall((self._tree / "README.md").read_text(encoding="utf-8")))
        return parts


def first_met(trees):
    """For each of `trees` in turn, the tests that none before it has."""
    seen = set()
    for tree in trees:
        own = Suite(tree).fingerprints()
        yield [test for test, fingerprint in own.items() if fingerprint not in seen]
        seen.update(own.values())
