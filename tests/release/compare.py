"""Each function takes the release's description of a part and today's, and yields a line for each break."""

import re

import griffe

from tests.release.schemas import Comparison, references, resolve, tightened


def _as_griffe(parameters):
    module = griffe.Module("module")
    listed = [
        griffe.Parameter(
            one["name"],
            kind=griffe.ParameterKind[one["kind"]],
            default="()" if one["kind"].startswith("var_") else one["default"],
        )
        for one in parameters
    ]
    module.set_member("function", griffe.Function("function", parameters=griffe.Parameters(*listed)))
    return module


def _signature(old, new, path):
    for found in griffe.find_breaking_changes(_as_griffe(old), _as_griffe(new)):
        text = f"{path}({(found.old_value or found.new_value).name}): {found.kind.value.lower()}"
        if found.kind is griffe.BreakageKind.PARAMETER_CHANGED_DEFAULT:
            text += f" from {found.old_value.default} to {found.new_value.default}"
        yield text
    allowed = {one["name"]: one["choices"] for one in new}
    for one in old:
        if one["choices"] and allowed.get(one["name"]):
            lost = [choice for choice in one["choices"] if choice not in allowed[one["name"]]]
            yield from (f"{path}({one['name']}): {choice} is no longer allowed" for choice in lost)


def _constant_holds(path, was, now):
    is_limit = path.rpartition(".")[2].startswith("MAX_") and now is not None
    return float(now) >= float(was) if is_limit else now == was


def python(old, new):
    gone = ()
    for path, was in old.items():
        if path.startswith(gone):
            continue
        now = new.get(path)
        if now is None or now["kind"] != was["kind"]:
            yield f"{path}: changed from {was['kind']} to {now['kind']}" if now else f"{path}: removed"
            gone += (f"{path}.", f"{path}(", f"{path}[")
            continue
        if "parameters" in was:
            yield from _signature(was["parameters"], now["parameters"], path)
        if "value" in was and not _constant_holds(path, was["value"], now.get("value")):
            yield f"{path}: changed from {was['value']} to {now.get('value')}"
        if "fields" in was and was["fields"] != now.get("fields"):
            yield f"{path}: unpacked into {was['fields']}, and now into {now.get('fields')}"
        yield from (f"{path}: is no longer a {b}" for b in was.get("bases", ()) if b not in now["bases"])
        if "schema" in was:
            schemas = was["schema"], now.get("schema", False)
            yield from Comparison(*schemas).breaks(*schemas, path)


def _option(was, now):
    if now["type"] not in (was["type"], "str") and (was["type"], now["type"]) != ("int", "float"):
        yield f"took {was['type']}, and now takes {now['type']}"
    if now["choices"] is not None:
        yield from (
            f"{one} is no longer allowed" for one in was["choices"] or () if one not in now["choices"]
        )
    yield from tightened(was["bounds"] | {"type": "number"}, now["bounds"])
    if now["required"] and not was["required"]:
        yield "now required"
    elif not was["required"] and was["default"] != now["default"]:
        yield f"default changed from {was['default']} to {now['default']}"
    if now["must_exist"] and not was["must_exist"]:
        yield "must now exist"
    if now["values"] not in (was["values"], -1):
        yield f"took {was['values']} values, and now takes {now['values']}"
    if was["repeatable"] and not now["repeatable"]:
        yield "can no longer be repeated"
    yield from (f"no longer reads {name}" for name in was["variables"] if name not in now["variables"])


def commands(old, new):
    for command, options in old.items():
        if command not in new:
            yield f"{command}: removed"
            continue
        for name, was in options.items():
            found = _option(was, new[command][name]) if name in new[command] else ["removed"]
            yield from (f"{command} {name}: {text}" for text in found)
        for name, now in new[command].items():
            if name not in options and now["required"]:
                yield f"{command} {name}: new and required"


def settings(old, new):
    yield from (f"{name}: removed" for name in old["variables"] if name not in new["variables"])
    yield from Comparison(old["schema"], new["schema"]).breaks(old["schema"], new["schema"], "settings")


def _routes(document):
    """Operations by method and path. What a path calls its parameters is nothing to a caller."""
    return {
        (method, re.sub(r"{\w+}", "{}", path)): (path, operation)
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    }


def _parameters(path, operation, document):
    places = {name: place for place, name in enumerate(re.findall(r"{(\w+)}", path))}
    listed = [resolve(one, document) for one in operation.get("parameters", ())]
    return {(one["in"], places[one["name"]] if one["in"] == "path" else one["name"]): one for one in listed}


def _content(old, new, comparison, where):
    for media, was in old.get("content", {}).items():
        if (now := new.get("content", {}).get(media)) is None:
            yield f"{where}: {media} removed"
        else:
            yield from comparison.breaks(was.get("schema", {}), now.get("schema", {}), where)


def _request(old_parameters, new_parameters, old_body, new_body, comparison, route):
    for key, was in old_parameters.items():
        where = f"{route} {was['in']} {was['name']}"
        if (now := new_parameters.get(key)) is None:
            yield f"{where}: removed"
            continue
        yield from comparison.breaks(was["schema"], now["schema"], where)
        if not was.get("required") and not now.get("required"):
            yield from comparison.default(was["schema"], now["schema"], where)
    for key, now in new_parameters.items():
        if now.get("required") and not old_parameters.get(key, {}).get("required"):
            yield f"{route} {now['in']} {now['name']}: now required"
    if new_body.get("required") and not old_body.get("required"):
        yield f"{route} body: now required"
    yield from _content(old_body, new_body, comparison, f"{route} body")


def openapi(old, new):
    before, after = _routes(old), _routes(new)
    echoes = references([operation.get("requestBody") for _, operation in before.values()], old, set())
    requests, answers = Comparison(old, new), Comparison(old, new, answers=True, echoes=echoes)
    for key, (path, was) in before.items():
        route = f"{key[0].upper()} {path}"
        if key not in after:
            yield f"{route}: removed"
            continue
        new_path, now = after[key]
        parameters = _parameters(path, was, old), _parameters(new_path, now, new)
        bodies = was.get("requestBody", {}), now.get("requestBody", {})
        yield from _request(*parameters, *bodies, requests, route)
        for status, answer in was["responses"].items():
            if status in now["responses"]:
                yield from _content(answer, now["responses"][status], answers, f"{route} answer {status}")
            elif status.startswith("2"):  # A refusal may go: what was refused is then accepted.
                yield f"{route} answer {status}: removed"
