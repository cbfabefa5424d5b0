"""Which signals are `u` and `y`."""

from collections.abc import Sequence

from ..options import Column
from ..table import RecordingError
from .catalogue import Catalogue, Signal


def named_inputs(source: Catalogue) -> int:
    """How many signals have names such as u1 and u2. At least 1."""
    for stem in ("u", "input", "tx"):
        count = 0
        while not source.named(stem) and source.named(f"{stem}{count + 1}"):
            count += 1
        if count and (stem != "tx" or source.is_complex(source.named("tx1")[0])):
            return count
    return 1


def choose(
    source: Catalogue, target: Catalogue, u: Sequence[Column], y: Column | None, inputs: int
) -> tuple[list[Signal], Signal]:
    shared = source is target
    u_at = [source.find(column) for column in u]
    y_at = [] if y is None else [target.find(y)]
    if shared and any(_overlap(each, other) for each in u_at for other in y_at):
        raise RecordingError(f"{source.path}: {source.label(y_at[0])} cannot be both u and y")
    alone = shared and not u_at and not y_at
    conventions = [("u", "y"), ("input", "output"), ("in", "out")]
    if any(target.is_complex(each) for each in target.named("rx")):
        conventions.append(("tx", "rx"))
    for u_name, y_name in conventions:
        wanted = [u_name] if inputs == 1 else [f"{u_name}{number + 1}" for number in range(inputs)]
        y_at = y_at or [each for each in target.named(y_name) if not (shared and each in u_at)]
        u_at = u_at or [
            each for name in wanted for each in source.named(name) if not (shared and each in y_at)
        ]
    # The series of a long table come in no order that means anything.
    if not (source.long and shared and not u_at and not y_at and inputs):
        half_named = alone and bool(u_at) != bool(y_at) and not (source.named("u") or source.named("y"))
        u_at, y_at = _the_rest(source, target, u_at, y_at, inputs)
        if half_named and len(u_at) == len(y_at) == 1 and u_at[0].column > y_at[0].column:
            source.notices.append(
                f"{source.path}: going by its name, {source.label(y_at[0])} is the output, though it comes first; "
                "if it is a controller's output and so the plant's input, say --u and --y"
            )
    if shared and len(source.signals) - len(source.pairs) * (not (u and y)) <= inputs:
        raise RecordingError(
            f"{source.path} has {source.listing()}, too few for {inputs} input(s) and an output; "
            "if the output is in another file, give both files" + source.pairing_advice() * bool(source.pairs)
        )
    for catalogue, signal, clear in ((source, "u", len(u_at) == inputs), (target, "y", len(y_at) == 1)):
        if not clear:
            flags = "--u and --y" if shared else f"--{signal}"
            few = len(catalogue.candidates(worded=True)) < (inputs + 1 if shared else 1)
            raise RecordingError(
                f"{catalogue.path} has {catalogue.listing()}; "
                + "time, counters and ids aside, that is too few signals; " * few
                + f"choose with {flags}, by name{' or number' * (not catalogue.long)}"
                + catalogue.pairing_advice()
            )
    return u_at, y_at[0]


def _overlap(one: Signal, other: Signal) -> bool:
    return one.key == other.key and not set(one.columns).isdisjoint(other.columns)


def _the_rest(
    source: Catalogue, target: Catalogue, u_at: list[Signal], y_at: list[Signal], inputs: int
) -> tuple[list[Signal], list[Signal]]:
    """What has not been named is taken in order, if there is just enough of it."""
    shared = source is target

    def spare(catalogue: Catalogue, taken: list[Signal], count: int) -> list[Signal]:
        for worded in (False, True):
            found = [
                each
                for each in catalogue.candidates(worded=worded)
                if not (shared and any(_overlap(each, other) for other in taken))
            ]
            if len(found) == count:
                break
        return found

    if not u_at and inputs:
        both = shared and not y_at
        u_at = spare(source, y_at, inputs + both)
        if both and u_at:
            y_at = [u_at.pop()]
            arrays = [source.table.fields[each.column].array for each in (*u_at, *y_at)]
            if arrays[-1] not in arrays[:-1] and arrays[-1]:
                return [], []
    return u_at, y_at or spare(target, u_at, 1)
