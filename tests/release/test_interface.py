"""The comparers report each kind of break, and let every widening through."""

import enum
import sys
from typing import Annotated, Literal

import pytest
import typer
from fastapi import FastAPI, Query
from pydantic import ConfigDict, Field, create_model
from pydantic_settings import BaseSettings

from tests.release import compare, describe
from tests.release.schemas import Comparison

PACKAGE = """
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .inner import STATES, MAX_TAPS, Filter, Refused, Spec, Status, fit

__all__ = ["STATES", "MAX_TAPS", "Filter", "Refused", "Spec", "Status", "fit"]

def __getattr__(name):
    return getattr(import_module("toy.inner"), name)
"""
INNER = """
from dataclasses import dataclass
from typing import Literal, NamedTuple
from pydantic import BaseModel, Field

STATES = ("good", "bad")
MAX_TAPS = 64
USUAL = 0.999

class Status(NamedTuple):
    health: str
    active: int

class Spec(BaseModel):
    taps: int = Field(ge=1)

class Refused(ValueError):
    def __init__(self, text):
        self.status = 400

@dataclass
class Result:
    coef: list

class Base:
    def gap(self): ...

class Filter(Base):
    def update(self, u, y): ...
    def __len__(self): ...
    def _step(self): ...

def fit(u, y, forgetting=USUAL, method: Literal["tls", "els"] = "tls") -> Result: ...
"""


@pytest.fixture
def python_breaks(tmp_path, monkeypatch):
    """The breaks of a package that exports lazily, once a text in it is replaced."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "toy").mkdir()
    monkeypatch.syspath_prepend(tmp_path)

    def described(old="", new=""):
        for name, text in (("__init__", PACKAGE), ("inner", INNER)):
            (tmp_path / f"toy/{name}.py").write_text(text.replace(old, new))
        try:
            return describe.python(describe.load(["toy"], search_paths=[tmp_path]), {"toy": None})
        finally:
            del sys.modules["toy"], sys.modules["toy.inner"]

    def breaks(old, new):
        assert old in PACKAGE + INNER
        return list(compare.python(described(), described(old, new)))

    return breaks


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (', "fit"]', "]", "toy.fit: removed"),
        ("def fit", "def fitted", "toy.fit: removed"),
        ("def fit", "async def fit", "toy.fit: changed from function to async function"),
        ("def gap", "def pause", "toy.Filter.gap: removed"),
        ("__len__", "_length", "toy.Filter.__len__: removed"),
        ("self.status", "self.code", "toy.Refused.status: removed"),
        ("coef: list", "taps: list", "toy.fit().coef: removed"),
        ("self, u, y", "self, y, u", "toy.Filter.update(u): positional parameter was moved"),
        ("self, u, y", "self, u", "toy.Filter.update(y): parameter was removed"),
        ("self, u, y", "self, u, *, y", "toy.Filter.update(y): parameter kind was changed"),
        ("self, u, y", "self, u, y, w", "toy.Filter.update(w): parameter was added as required"),
        ("forgetting=USUAL", "forgetting", "toy.fit(forgetting): parameter is now required"),
        ("0.999", "0.99", "toy.fit(forgetting): parameter default was changed from 0.999 to 0.99"),
        ('"tls", "els"', '"tls"', "toy.fit(method): 'els' is no longer allowed"),
        ("active: int", "active: int\n    stale: bool = False", "toy.Status: unpacked into"),
        ("(ValueError)", "(Exception)", "toy.Refused: is no longer a ValueError"),
        ('"bad")', '"bad", "stale")', "toy.STATES: changed from"),
        ("= 64", "= 32", "toy.MAX_TAPS: changed from 64 to 32"),
        ("ge=1", "ge=2", "toy.Spec.taps: bound tightened"),
    ],
)
def test_a_break_in_python(python_breaks, old, new, said):
    assert any(line.startswith(said) for line in python_breaks(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("self, u, y", "self, u, y=None, *, weight=1"),
        ("USUAL", "DEFAULT"),
        ("Result", "Outcome"),
        ("(Base):", ":\n    def gap(self): ..."),
        ("_step", "_advance"),
        ('"tls", "els"', '"tls", "els", "sal"'),
        ("coef: list", "coef: list\n    notes: list"),
        ("= 64", "= 128"),
        ("int = Field(ge=1)", "int | None = Field(None, ge=0)\n    auto: bool = False"),
    ],
)
def test_a_widening_or_a_private_change_in_python(python_breaks, old, new):
    assert python_breaks(old, new) == []


def command_line(name="run", **changed):
    parameters = {
        "file": (Annotated[str, typer.Argument()], ...),
        "taps": (Annotated[int, typer.Option("--taps", "-t", min=1)], 8),
        "url": (Annotated[str | None, typer.Option(envvar="URL")], None),
        "u": (Annotated[list[str] | None, typer.Option()], None),
        "order": (Annotated[enum.StrEnum("Order", "cyclic random"), typer.Option()], "cyclic"),
    } | changed
    kept = sorted((item for item in parameters.items() if item[1]), key=lambda item: item[1][1] is not ...)
    names = {f"{key}_type": kind for key, (kind, _) in kept}
    listed = (f"{key}: {key}_type" + ("" if usual is ... else f" = {usual!r}") for key, (_, usual) in kept)
    exec(f"def command({', '.join(listed)}): ...", names)
    app = typer.Typer(add_completion=False)
    app.command(name)(names["command"])
    app.command("other")(lambda: None)
    return describe.commands(typer.main.get_command(app), "toy")


def taps_option(kind, default, **bounds):
    return {"taps": (Annotated[kind, typer.Option("--taps", "-t", **bounds)], default)}


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"name": "go"}, "toy run: removed"),
        ({"url": None}, "toy run --url: removed"),
        ({"file": None}, "toy run argument 1: removed"),
        ({"taps": (int, 8)}, "toy run -t: removed"),
        (taps_option(int, 9), "toy run --taps: default changed from 8 to 9"),
        (taps_option(int, ...), "toy run --taps: now required"),
        (taps_option(int, 8, max=99), "toy run --taps: bound tightened from none to {'maximum': 99}"),
        ({"url": (str | None, None)}, "toy run --url: no longer reads URL"),
        ({"url": (int | None, None)}, "toy run --url: took str, and now takes int"),
        ({"u": (str | None, None)}, "toy run --u: can no longer be repeated"),
        (
            {"order": (enum.StrEnum("Order", "cyclic"), "cyclic")},
            "toy run --order: random is no longer allowed",
        ),
        ({"out": (str, ...)}, "toy run argument 2: new and required"),
    ],
)
def test_a_break_in_a_command(changed, said):
    assert said in list(compare.commands(command_line(), command_line(**changed)))


@pytest.mark.parametrize(
    "changed",
    [
        taps_option(str, 8),
        taps_option(float, 8, min=0),
        {"auto": (bool, False)},
        {"order": (str, "cyclic")},
        {"file": None, "path": (Annotated[str | None, typer.Argument()], None)},
    ],
)
def test_a_widening_of_a_command(changed):
    assert list(compare.commands(command_line(), command_line(**changed))) == []


def settings(prefix="TOY_", **changed):
    class Prefixed(BaseSettings, env_prefix=prefix):
        pass

    return describe.settings(create_model("Settings", __base__=Prefixed, **{"port": (int, 80)} | changed))


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"prefix": "OTHER_"}, ["TOY_PORT: removed"]),
        ({"port": (int, 81)}, ["settings.port: default changed from 80 to 81"]),
        ({"host": (str, ...)}, ["settings.host: now required"]),
        ({"host": (str, "localhost"), "port": (int | str, 80)}, []),
    ],
)
def test_settings(changed, said):
    assert list(compare.settings(settings(), settings(**changed))) == said


def model(name, fields, changed):
    kept = {key: field for key, field in (fields | (changed or {})).items() if field}
    return create_model(name, __config__=ConfigDict(extra="forbid"), **kept)


Share = Annotated[float, Field(gt=0, le=1)]


def api(fir=None, answer=None, path="/streams/{id}", limit=(100, 1000), tagged=True, status=200):
    fields = {
        "kind": (Literal["fir"], "fir"),
        "taps": (int, Field(ge=1)),
        "forgetting": (Share, 0.999),
        "order": (Literal["cyclic", "random"], "cyclic"),
        "ratio": (float | None, 1.0),
    }
    spec = model("Fir", fields, fir) | model("Narmax", {"kind": (Literal["narmax"], "narmax")}, None)
    spec = Annotated[spec, Field(discriminator="kind")] if tagged else spec | model("Auto", {}, None)
    body = model("Body", {"model": (spec, ...)}, None)
    stream = model("Stream", {"model": (spec, ...), "samples": (int, ...)}, answer)
    app = FastAPI()

    @app.put(path, response_model=stream, status_code=status)
    def put(given: body, count: int = Query(limit[0], le=limit[1])): ...

    return app.openapi()


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"path": "/filters/{id}"}, ": removed"),
        ({"status": 201}, " answer 200: removed"),
        ({"limit": (..., 1000)}, " query count: now required"),
        ({"limit": (50, 1000)}, " query count: default changed from 100 to 50"),
        ({"limit": (100, 500)}, " query count: bound tightened"),
        ({"fir": {"order": None}}, " body.model.order: removed"),
        ({"fir": {"rate": (float, ...)}}, " body.model.rate: now required"),
        ({"fir": {"taps": (int, Field(ge=1, le=99))}}, " body.model.taps: bound tightened"),
        ({"fir": {"forgetting": (Share, 0.99)}}, " body.model.forgetting: default changed"),
        ({"fir": {"order": (Literal["cyclic"], "cyclic")}}, " body.model.order: 'random' is no longer"),
        ({"fir": {"ratio": (float, 1.0)}}, " body.model.ratio: null is no longer allowed"),
        ({"fir": {"ratio": (float, 1.0)}, "tagged": False}, " body.model.ratio: null is no longer allowed"),
        ({"answer": {"samples": None}}, " answer 200.samples: removed"),
        ({"answer": {"samples": (int, 0)}}, " answer 200.samples: may now be absent"),
        ({"answer": {"samples": (int | None, ...)}}, " answer 200.samples: may now be null"),
    ],
)
def test_a_break_in_a_route(changed, said):
    found = list(compare.openapi(api(), api(**changed)))
    assert any(line.startswith("PUT /streams/{id}" + said) for line in found), found


@pytest.mark.parametrize(
    "changed",
    [
        {"path": "/streams/{name}"},
        {"limit": (100, None)},
        {"fir": {"taps": (Annotated[int, Field(gt=0)] | None, None), "auto": (bool, False)}},
        {"fir": {"forgetting": (Share | Literal["auto"], 0.999), "ratio": (float | str | None, 1.0)}},
        {"fir": {"order": (str, "cyclic")}},
        {"tagged": False},
        {"answer": {"stale": (bool, ...), "predicted": (list[float] | None, None)}},
    ],
)
def test_a_widening_of_a_route(changed):
    assert list(compare.openapi(api(), api(**changed))) == []


def array(items, **more):
    return {"type": "array", "items": items} | more


NUMBER, WHOLE, TEXT = {"type": "number"}, {"type": "integer"}, {"type": "string"}
NESTED = {"$ref": "#/$defs/Nested", "$defs": {"Nested": array({"$ref": "#/$defs/Nested"})}}


@pytest.mark.parametrize(
    ("narrow", "wide"),
    [
        (WHOLE, NUMBER),
        (NUMBER, {}),
        (NUMBER, {"type": ["number", "null"]}),
        (NUMBER | {"exclusiveMinimum": 0}, NUMBER | {"minimum": 0}),
        ({"enum": [1, 2]}, WHOLE | {"minimum": 1, "maximum": 3}),
        ({"enum": ["ab"]}, TEXT | {"maxLength": 2, "pattern": "^a"}),
        (TEXT | {"pattern": "^a"}, TEXT),
        (TEXT | {"minLength": 1}, TEXT),
        (array(NUMBER, maxItems=2), array(NUMBER, maxItems=3)),
        (array(array(WHOLE)), array(array(NUMBER))),
        ({"type": "array", "prefixItems": [WHOLE, NUMBER], "maxItems": 2}, array(NUMBER)),
        ({"type": "object", "additionalProperties": False}, {"type": "object"}),
        ({"type": "object", "additionalProperties": NUMBER}, {"type": "object"}),
        (NESTED, array({})),
    ],
)
def test_a_schema_may_widen_but_not_narrow(narrow, wide):
    def breaks(old, new):
        return list(Comparison(old, new).breaks(old, new, "value"))

    assert breaks(narrow, narrow) == breaks(wide, wide) == breaks(narrow, wide) == []
    assert breaks(wide, narrow)
