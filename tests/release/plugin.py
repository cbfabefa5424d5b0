"""The root `conftest.py` of the release's tests: it applies `exceptions.toml`, and changes no test."""

import functools
import itertools
import pkgutil
import random
import socket
import sys
import tomllib
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

TABLE = tomllib.loads(Path(__file__).with_name("exceptions.toml").read_text(encoding="utf-8"))
GROUNDS = ("private", "wrong")
PORTS = range(20_000, 30_000)
"""Below those that the system hands out, which today's tests use and may be using at the same time."""


def _module(path):
    """The module at `path`, or an empty one in its place if it is gone."""
    try:
        return import_module(path)
    except ModuleNotFoundError as error:
        if not f"{path}.".startswith(f"{error.name}."):
            raise
    return _register(path, ModuleType(path))


def _register(path, module):
    parent, _, name = path.rpartition(".")
    setattr(_module(parent), name, module)
    sys.modules[path] = module
    return module


def _accept_keyword(path, old, new):
    owner, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(owner)
    if isinstance(cls := getattr(owner, name), type):
        owner, name = cls, "__new__" if issubclass(cls, tuple) else "__init__"
    function = getattr(owner, name)

    @functools.wraps(function)
    def accepting(*arguments, **keywords):
        return function(*arguments, **{new if key == old else key: value for key, value in keywords.items()})

    setattr(owner, name, accepting)


def install_aliases(table):
    """An old path gives the very object that is at the new one, so a test that patches it still does."""
    modules = {old: import_module(new) for old, new in table.get("modules", {}).items()}
    names = {old: pkgutil.resolve_name(new) for old, new in table.get("names", {}).items()}
    for old in sorted(modules):
        _register(old, modules[old])
    for old, value in names.items():
        module, _, name = old.rpartition(".")
        setattr(_module(module), name, value)
    for old, new in table.get("attributes", {}).items():
        owner, _, name = old.rpartition(".")
        forwarded = property(
            lambda self, new=new: getattr(self, new), lambda self, value, new=new: setattr(self, new, value)
        )
        setattr(pkgutil.resolve_name(owner), name, forwarded)
    for old, new in table.get("keywords", {}).items():
        path, _, name = old.rpartition(".")
        _accept_keyword(path, name, new)


def _covers(entry, test):
    return test == entry or test.startswith((f"{entry}::", f"{entry}["))


class LeftOut:
    def __init__(self, entries, root):
        self._entries, self._root, self._stale = entries, root, []
        for entry in entries:
            if not entry.get("test") or entry.get("because") not in GROUNDS or not entry.get("reason"):
                raise pytest.UsageError(f"{entry} needs test, reason, and because: one of {GROUNDS}")
            file = root / entry["test"].partition("::")[0]
            if not (file.is_file() and file.match("test_*.py")):
                raise pytest.UsageError(f"left out, but matches no test: {entry['test']}")

    def pytest_ignore_collect(self, collection_path):
        """A file that is left out whole is not even imported."""
        return any(self._root / entry["test"] == collection_path for entry in self._entries) or None

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        # Here a file's tests are all seen, however few of them the command line selects.
        report = yield
        if isinstance(collector, pytest.Module) and report.passed:
            self._stale += [
                entry["test"]
                for entry in self._entries
                if _covers(collector.nodeid, entry["test"])
                and not any(_covers(entry["test"], item.nodeid) for item in report.result)
            ]
        return report

    def pytest_collection_modifyitems(self, config, items):
        if self._stale:
            raise pytest.UsageError(f"left out, but matches no test: {', '.join(self._stale)}")
        dropped = [item for item in items if any(_covers(e["test"], item.nodeid) for e in self._entries)]
        config.hook.pytest_deselected(items=dropped)
        items[:] = [item for item in items if item not in dropped]

    def pytest_terminal_summary(self, terminalreporter):
        for entry in self._entries:
            terminalreporter.line(f"LEFT OUT {entry['test']} ({entry['because']}): {entry['reason']}")


def pytest_configure(config):
    config.pluginmanager.register(LeftOut(TABLE.get("left_out", []), config.rootpath))


def pytest_collection_finish():
    """A port that is picked now and bound later could meanwhile be picked by a suite that runs alongside."""
    ports = itertools.islice(itertools.cycle(PORTS), random.SystemRandom().randrange(len(PORTS)), None)

    def free_port():
        for port in itertools.islice(ports, len(PORTS)):
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                return port
        raise OSError(f"no port in {PORTS} is free")

    for name, module in list(sys.modules.items()):
        if name.startswith("tests.") and hasattr(module, "free_port"):
            module.free_port = free_port


# On import, since pytest loads the other conftest files before it calls any hook of this one.
install_aliases(TABLE)
