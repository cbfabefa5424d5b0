"""`sparsetap pipe`: the online filter between two programs."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from . import options
from .destinations import check_destinations
from .model_files import save_model
from .model_options import ModelOptions, with_model_options
from .model_report import health_line, say_notices
from .terminal import say

if TYPE_CHECKING:
    from sparsetap import OnlineFilter

TYPES = {"s8": "i1", "u8": "u1", "s16": "<i2", "s32": "<i4", "f32": "<f4", "f64": "<f8"}
"""With a c before it, each sample is a pair of I and Q."""
MOST_BYTES = 2**16
STATUS_SECONDS = 5.0


@with_model_options(without=("realtime",))
def pipe(
    sample_rate: Annotated[float, Option(metavar="HZ", help="Samples a second.")],
    *,
    form: Annotated[
        str,
        Option("--type", metavar="TYPE", help="s8, u8, s16, s32, f32 or f64; for I/Q, cs16, cf32 and so on."),
    ] = "s16",
    inputs: Annotated[
        int | None, Option(metavar="N", min=1, help="References before each y. Default: 1.")
    ] = None,
    model_options: ModelOptions,
    out: options.Out = None,
) -> None:
    """Read interleaved u and y from standard input, and write the residual to standard output as it comes."""
    import sparsetap as st

    if (code := TYPES.get(form.removeprefix("c"))) is None:
        raise ValueError(f'--type is one of {", ".join(TYPES)}, with a c before it for I/Q; not "{form}"')
    check_destinations({"--out": out}, [model_options.warm_start])
    warm, is_complex = model_options.read_warm_start(), form.startswith("c")
    fields = model_options.build_spec(None, warm).model_dump(exclude_unset=True, exclude_none=False)
    fields |= {"rate": sample_rate, "realtime": True, "complex": is_complex} | (
        {"inputs": inputs} if inputs else {}
    )
    online = st.create(fields, warm)
    try:
        with suppress(KeyboardInterrupt):
            _filter(online, code)
    except BrokenPipeError:  # Python would complain again when it flushes at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    say(health_line(model := online.model()))
    say_notices(online.notices)
    if out:
        save_model(model, out)


def _filter(online: "OnlineFilter", code: str) -> None:
    import numpy as np

    spec, dtype, said = online.spec, np.dtype(code), time.monotonic()
    silence = 128 if dtype.kind == "u" else 0
    for data in _frames(dtype.itemsize * (spec.inputs + 1) * (1 + spec.complex)):
        rows = (
            (np.frombuffer(data, dtype).astype(float) - silence).view(spec.dtype).reshape(-1, spec.inputs + 1)
        )
        residual = np.nan_to_num(rows[:, -1] - online.update(rows[:, :-1], rows[:, -1]), posinf=0, neginf=0)
        values: Any = residual.view(float) + silence
        if dtype.kind != "f":
            values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
        sys.stdout.buffer.write(values.astype(dtype).tobytes())
        sys.stdout.buffer.flush()
        if time.monotonic() - said > STATUS_SECONDS:
            said, status = time.monotonic(), online.status()
            late = ", falling behind" * ("falling_behind" in online.notices)
            say(f"{status.health} after {online.samples:,} samples: fit {status.fit:.1%}{late}", "dim")


def _frames(size: int) -> Iterator[bytes]:
    """Whole frames of so many bytes, as soon as they have come."""
    rest = b""
    while part := os.read(sys.stdin.fileno(), MOST_BYTES):
        data = rest + part
        end = len(data) - len(data) % size
        rest = data[end:]
        if end:
            yield data[:end]
    if rest:
        say(
            f"note: the last {len(rest)} byte(s) are no whole frame; are --type and --inputs right?", "yellow"
        )
