"""Options that are declared once, as the fields of a dataclass, for several commands."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

Command = Callable[..., None]


def grouped(group: type, name: str, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command the fields of `group` as options, in the place of its parameter `name`.

    typer reads options from a function's signature and cannot group them, so the signature is rewritten.
    """
    shared = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(group).parameters.values()
        if parameter.name not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def expanded(**given: Any) -> None:
            chosen = {parameter.name: given.pop(parameter.name) for parameter in shared}
            command(**{name: group(**chosen)}, **given)

        parameters: list[inspect.Parameter] = []
        for own in inspect.signature(command).parameters.values():
            parameters += shared if own.name == name else [own]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate
