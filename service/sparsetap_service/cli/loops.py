"""`sparsetap excite` and `tune`: from a planned test to a controller's settings."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import options
from .destinations import check_destinations
from .model_files import read_model, save_sound, save_text
from .model_report import say_notices
from .tables import csv_heading, csv_rows
from .terminal import show

Input = Annotated[int | None, Option("--input", metavar="N", help="Which input, if there are several.")]


def excite(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to write the signal: .csv or .wav.")],
    kind: Annotated[
        str, Option("--kind", metavar="KIND", help="doublet, prbs, multisine or sweep.")
    ] = "prbs",
    time_constant: Annotated[
        float | None, Option(metavar="S", help="The plant's, roughly, in seconds.")
    ] = None,
    delay: Annotated[float, Option(metavar="S", help="Its dead time, roughly.")] = 0.0,
    model: Annotated[
        Path | None,
        Option(metavar="FILE", help="An earlier model, which gives those, the gain and the noise."),
    ] = None,
    sample_rate: Annotated[float | None, Option(metavar="HZ", help="Default: the model's, or 1.")] = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="How long it moves. Default: as the plant needs.")
    ] = None,
    amplitude: Annotated[float, Option(metavar="X", help="How far it moves each way.")] = 1.0,
    level: Annotated[float, Option(metavar="X", help="Around which it moves.")] = 0.0,
    gain: Annotated[float, Option(metavar="X", help="The plant's, roughly.")] = 1.0,
    noise: Annotated[
        float | None, Option(metavar="X", help="The standard deviation of the output's noise.")
    ] = None,
) -> None:
    """Write a test signal, and say what accuracy to expect of it."""
    import numpy as np

    from sparsetap.analysis.excitation import plan

    if file.suffix.lower() not in (".csv", ".wav"):
        raise ValueError(f"{file}: end the name with .csv or .wav")
    check_destinations({"FILE": file}, [model])
    if model:
        earlier = read_model(model)
        plant, sample_rate = earlier.process(), sample_rate or earlier.spec.rate
        if plant["gain"] is None:
            raise ValueError(
                "the model integrates; give --time-constant, as the time that the loop should take"
            )
        time_constant, delay, gain = (
            time_constant or sum(plant["time_constants"]),
            plant["delay"],
            plant["gain"],
        )
        noise = noise or earlier.residual
    rate = 1.0 if sample_rate is None else sample_rate
    if time_constant is None:
        raise ValueError("give the plant's rough --time-constant, or an earlier --model")
    if not all(
        0 < value < math.inf for value in (rate, amplitude, abs(gain), 1 if seconds is None else seconds)
    ):
        raise ValueError("--sample-rate, --seconds and --amplitude must be above 0, and --gain not 0")
    test = plan(kind, time_constant * rate, delay * rate, round(seconds * rate) if seconds else None)
    signal = level + amplitude * test.signal
    if file.suffix.lower() == ".wav":
        save_sound(signal, rate, file)
    else:
        save_text(csv_heading("time (s)", "u") + csv_rows(np.arange(len(signal)) / rate, signal), file)
    show(f"A {kind} of {len(signal):,} samples, {len(signal) / rate:g} s with its rests.")
    share = noise / abs(gain * amplitude) if noise else 0.1
    show(
        f"With white noise of {share:.2%} of the answer to the amplitude, expect standard errors of "
        f"{share * test.gain_error:.2%} in the gain and {share * test.time_constant_error:.2%} in the time constant. "
        "Twice the amplitude, or four times the length, halves them."
    )


def tune(
    model_file: options.ModelFile,
    kind: Annotated[str, Option("--kind", metavar="KIND", help="pi or pid.")] = "pi",
    speed: Annotated[str, Option("--speed", metavar="SPEED", help="fast, normal or slow.")] = "normal",
    number: Input = None,
    as_json: Annotated[bool, Option("--json", help="Print the settings as JSON.")] = False,
) -> None:
    """Print PI or PID settings for a saved model, with their margins."""
    model = read_model(model_file)
    found = model.tune(kind, speed, number)
    if as_json:
        print(json.dumps(found))
    for line in () if as_json else _lines(found):
        show(line)
    say_notices(model.notices)


def _lines(found: dict[str, Any]) -> list[str]:
    plant, parallel, series = found["process"], found["parallel"], found["series"]
    time, gain = plant["units"]["time"], plant["units"]["gain"]
    size = (
        f"gain {plant['gain']:.4g}" if plant["gain"] else f"ramp, for each unit of time, {plant['ramp']:.4g}"
    )
    lags = "".join(f", lag {lag:.4g} {time}" for lag in plant["time_constants"])
    margin = "unbounded" if found["gain_margin"] is None else f"{found['gain_margin']:.3g}"
    rough = "It stands in poorly, so the settings are only safe, and may be slow."
    return [
        f"Process: {f'{size} {gain}'.strip()}{lags}, dead time {plant['delay']:.4g} {time}",
        *[rough] * (not plant["stands_in"]),
        f"Standard: Kp {found['kp']:.4g}, Ti {found['ti']:.4g} {time}, Td {found['td']:.4g} {time}",
        f"Parallel: Kp {parallel['kp']:.4g}, Ki {parallel['ki']:.4g} /{time}, Kd {parallel['kd']:.4g} {time}",
        f"Series: Kp {series['kp']:.4g}, Ti {series['ti']:.4g} {time}, Td {series['td']:.4g} {time}",
        "Kp is in the input's units over the output's, and acts on the set point less the output.",
        f"Gain margin {margin}, phase margin {found['phase_margin']:.0f}°, "
        f"peak sensitivity {found['peak_sensitivity']:.3g}",
    ]
