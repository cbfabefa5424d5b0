"""A model, printed for a person or for a program."""

from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from sparsetap import Model

MAX_ROWS = 20
"""Terms that fit on one screen."""

ADVICE = {
    "warming_up": "Too few samples so far to trust these terms.",
    "not_excited": "The input has lately been too quiet to learn from.",
    "poor_fit": "The model explains little of the recent output. Check the columns, the delay and the taps.",
}


def summary(model: "Model") -> str:
    return (
        f"{model.health.replace('_', ' ')} after {model.samples:,} samples: "
        f"fit {model.fit:.1%}, residual {model.residual:.3g}"
    )


def print_model(model: "Model", as_json: bool) -> None:
    if as_json:
        print(model.to_json())
        return
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(summary(model), style="bold", soft_wrap=True)
    if model.health in ADVICE:
        console.print(ADVICE[model.health], style="yellow", soft_wrap=True)
    print_terms(console, model)


def print_terms(console: Console, model: "Model") -> None:
    # The constant is in other units than the rest, so its size does not rank it.
    ranked = sorted(model.terms, key=lambda name: (name == "1", -abs(model.terms[name])))
    if not ranked:
        console.print("No term stands out from the noise.")
        return
    table = Table("term", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("coefficient", justify="right")
    table.add_column("standard error", justify="right")
    for name in ranked[:MAX_ROWS]:
        table.add_row(
            name, f"{model.terms[name]:+#.5g}", f"{model.errors[name]:.2g}" if name in model.errors else ""
        )
    console.print()
    console.print(table)
    if len(ranked) > MAX_ROWS:
        console.print(f"and {len(ranked) - MAX_ROWS:,} more; --json prints them all", style="dim")
