"""The tables. `runs` has the outcomes of each commit, by its name."""

import numpy as np

from ..common import heading, row
from .trials import WAYS

NOTABLE = 1.5
"""A ratio of two commits' errors that is worth a line."""


def _share(values):
    values = [value for value in values if value is not None]
    return f"{np.mean(values):.0%}" if values else ""


def _median(values, form=".2f"):
    values = [value for value in values if value is not None]
    return format(np.median(values), form) if values else ""


COLUMNS = {
    "Problems": len,
    "Median error": lambda group: _median((each.error for each in group), ".4f"),
    "Over the oracle's": lambda group: _median(each.error / each.oracle for each in group),
    "Wrong": lambda group: _share(each.is_wrong for each in group),
    "Wrong with no notice": lambda group: _share(each.is_wrong and not each.warned for each in group),
    "Right with a notice": lambda group: _share(each.warned and not each.is_wrong for each in group),
    "Errors cover": lambda group: _share(each.covered for each in group),
    "Tracking error": lambda group: _median((each.tracking for each in group), ".4f"),
    "False alarm": lambda group: _share(each.false_alarms and 1 for each in group),
    "Jump noticed": lambda group: _share(each.noticed for each in group),
    "Median s": lambda group: _median(each.seconds for each in group),
    "Longest call, ms": lambda group: f"{1000 * max(each.longest_call for each in group):,.0f}",
}


def print_population(runs):
    heading("Way", "Family", "Commit", *COLUMNS)
    for way in WAYS:
        for family in ("channel", "plant"):
            for commit, outcomes in runs.items():
                if group := [each for each in outcomes if each.way == way and family in each.traits]:
                    row(way, f"{family}s", commit, *(column(group) for column in COLUMNS.values()))


def print_recordings(runs):
    cells = {}
    for commit, outcomes in runs.items():
        for each in outcomes:
            if each.oracle is None:
                cell = f"{each.error:.3g}{' !' * each.warned} ({each.seconds:.1f} s)"
                cells.setdefault(each.problem, {})[f"{each.way}, {commit}"] = cell
    if cells:
        columns = sorted({column for own in cells.values() for column in own})
        heading("Free-run error on a recording; ! marks a notice", *columns)
        for name, own in cells.items():
            row(name, *(own.get(column, "") for column in columns))


def print_differences(runs):
    """Problem by problem, which shows a shift that is too small for a median."""
    (old_name, old), (new_name, new) = runs.items()
    known = {(each.problem, each.way): each for each in old}
    pairs = [(known[each.problem, each.way], each) for each in new if (each.problem, each.way) in known]
    old, new = zip(*pairs, strict=True)
    # An error past the output's own size is as bad as any other.
    ratios = np.array([min(after.error, 1.0) / min(before.error, 1.0) for before, after in pairs])
    heading("Way", f"Errors of {new_name} over {old_name}, geometric mean", "Standard error", "Same", "Time")
    for way in WAYS:
        if len(logs := np.log(ratios[(chosen := [before.way == way for before, _ in pairs])])):
            times = [sum(each.seconds for each in np.compress(chosen, run)) for run in (old, new)]
            error, same = logs.std() / len(logs) ** 0.5, f"{np.sum(abs(logs) < 1e-6)} of {len(logs)}"
            row(way, f"{np.exp(logs.mean()):.3f}", f"{error:.3f}", same, f"{times[1] / times[0]:.2f}")
    heading("Problem", "Way", old_name, new_name, "Traits")
    for (before, after), ratio in zip(pairs, ratios, strict=True):
        if not 1 / NOTABLE < ratio < NOTABLE:
            row(
                before.problem,
                before.way,
                f"{before.error:.3g}",
                f"{after.error:.3g}",
                ", ".join(before.traits),
            )


def print_decisions(outcomes):
    """A choice that is never taken, or only by models that are wrong anyway, is a rule to try without."""
    takers = {}
    for each in outcomes:
        for decision in each.decisions:
            takers.setdefault(tuple(decision), []).append(each)
    heading("Compared", "Chosen", f"Runs, of {len(outcomes)}", "Wrong")
    for decision, group in sorted(takers.items()):
        row(*decision, len(group), _share(each.is_wrong for each in group if each.oracle))
