"""The root `conftest.py` of a release's tests. It applies `exceptions.toml` and `selected.txt`."""

import functools
import pkgutil
import sys
import tomllib
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

TABLE = tomllib.loads(Path(__file__).with_name("exceptions.toml").read_text(encoding="utf-8"))
GROUNDS = ("private", "wrong")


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


class Selected:
    """Only these tests are run. The others are the same as today's, or as a later release's."""

    def __init__(self, tests, root):
        self._tests, self._files = set(tests), {root / test.partition("::")[0] for test in tests}

    def pytest_ignore_collect(self, collection_path):
        return (collection_path.match("test_*.py") and collection_path not in self._files) or None

    def pytest_collection_modifyitems(self, items):
        items[:] = [
            item for item in items if "::".join(item.nodeid.partition("[")[0].split("::")[:2]) in self._tests
        ]


def pytest_configure(config):
    if (selected := Path(__file__).with_name("selected.txt")).exists():
        config.pluginmanager.register(Selected(selected.read_text().split(), config.rootpath))
    config.pluginmanager.register(LeftOut(TABLE.get("left_out", []), config.rootpath))


# On import, since pytest loads the other conftest files before it calls any hook of this one.
install_aliases(TABLE)
