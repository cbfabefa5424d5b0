"""Why a mapping yields nothing, or not what was meant. Notices are read off the join's state."""

import math
from collections.abc import Iterator

from sparsetap.specs import signal_names

from .joins import Joiner
from .joins.activity import SURE, TURN, Activity, Recent
from .joins.habits import Habit
from .joins.joined import State
from .joins.steps import usual
from .payloads.sparkplug import DEAD, LOST, UNBORN
from .spec import STALE_PERIODS

GRACE_SECONDS = 1.0
"""For a new mapping's first message."""
FEW = 3
"""Messages or steps, before anything is concluded from them."""
OTHER_RATE = 1.4
"""A ratio of steps that neither jitter nor a few losses explain."""
OTHER_CLOCK = 0.05
"""A share of the period by which a device's steps may differ from it without the rate being misleading."""
QUIET_SECONDS = 10.0
"""The least silence that is remarked on."""
SHOWN_SIGNALS = 3
"""In one notice."""

Notice = tuple[str, str]


def notices_of(joiner: Joiner, state: State | None, now: float, listened: float) -> dict[str, str]:
    """`listened` is for how many seconds the mapping's topics have been listened to."""
    review = _Review(joiner, joiner.opened(state or {}), now, listened)
    found: dict[str, list[str]] = {}
    # The counts only show symptoms, so they are left out when a cause is known.
    for code, sentence in [*review.causes()] or review.symptoms():
        if sentence not in found.setdefault(code, []):
            found[code].append(sentence)
    return {code: " ".join(sentences[:SHOWN_SIGNALS]) for code, sentences in found.items()}


class _Review:
    def __init__(self, joiner: Joiner, state: State, now: float, listened: float) -> None:
        self._joiner, self._state, self._now, self._listened = joiner, state, now, listened
        self._period, self._holds = joiner.mapping.period, joiner.method == "hold"
        self._signals: list[Activity] = state["signals"]
        output, *inputs, _ = signal_names(len(joiner.mapping.u))
        signals = zip([*inputs, output], (*joiner.mapping.u, joiner.mapping.y), strict=True)
        self._names = [
            part
            for name, source in signals
            for part in ([f"Re {name}", f"Im {name}"] if source.imag else [name])
        ]

    def causes(self) -> Iterator[Notice]:
        for column, seen in enumerate(self._signals):
            if trouble := self._state.get("sparkplug", {}).get(str(column), {}).get("trouble"):
                yield self._sparkplug(column, trouble)
            else:
                yield from self._silence(column, seen)
            yield from self._series(column, seen)
            yield from self._numbering(column, seen)
        yield from self._pace()
        yield from self._clocks()

    def symptoms(self) -> Iterator[Notice]:
        recent, period = Recent(*self._state["recent"]), self._period
        if recent.rejected > max(0.02 * recent.messages, 0.5):
            error = self._state["error"]
            yield (
                "mapping_rejected",
                f"{recent.rejected / recent.messages:.0%} of recent messages gave no rows: {error}.",
            )
        if recent.readings > SURE and recent.late > 0.3 * recent.readings and not self._holds:
            share = min(recent.late / recent.readings, 1)
            yield (
                "mapping_late",
                f"{share:.0%} of recent readings were dropped as repeated, extra or out of order.",
            )
        if recent.rows <= SURE:
            return
        if recent.unmatched > 0.4 * recent.rows:
            remedy = (
                "check the sensors' quality and rates" if period else "if their times differ, give a period"
            )
            share = min(recent.unmatched / recent.rows, 1)
            yield "mapping_unmatched", f"{share:.0%} of recent rows lacked a signal; {remedy}."
        if recent.irregular > 0.15 * recent.rows or recent.gaps > 0.4 * recent.rows:
            seen = f"do not keep to the period of {period:g} s" if period else "are not evenly spaced"
            yield (
                "mapping_uneven",
                (
                    f"The readings {seen}, so lags are blurred; for a device that reports changes, "
                    'use "join": "hold" with a period.'
                ),
            )

    def _silence(self, column: int, seen: Activity) -> Iterator[Notice]:
        name, topic, fault = self._names[column], self._joiner.sources[column].topic, seen.get("fault")
        if fault and seen["ambiguous"]:
            yield "mapping_series", f"For {name}, {fault}."
        elif not seen.get("count") and fault:
            yield "mapping_path", f'No message on "{topic}" has given {name}: {fault}.'
        elif not seen.get("count"):
            if self._listened >= GRACE_SECONDS or self._state["messages"] >= FEW:
                remedy = (
                    "have it retained if it seldom changes"
                    if self._holds
                    else "note that retained ones do not count"
                )
                yield (
                    "mapping_topic",
                    f'No message for {name} has come on "{topic}"; check the topic, and {remedy}.',
                )
        elif self._has_stopped(column, seen):
            cause = f": {fault}" if fault else ""
            remedy = '; if it only reports changes, raise "stale"' if self._holds else ""
            yield "mapping_stopped", f'The readings of {name} on "{topic}" have stopped{cause}{remedy}.'

    def _has_stopped(self, column: int, seen: Activity) -> bool:
        # The service's own absence is not the sensor's.
        quiet = min(self._now - seen.get("arrived", self._now), self._listened)
        if self._holds:
            join = self._state["join"]
            habit = Habit(*join["habits"][column]) if "habits" in join else Habit()
            limit = self._joiner.holding.stale_after(column, habit, seen.get("steps", []))
            since = seen.get("time", ((join.get("held") or [None] * (column + 1))[column] or [None])[0])
            overtaken = since is not None and join.get("last", since) - since > limit + habit.lateness * (
                self._period or 0
            )
            return (overtaken and "behind" not in seen) or quiet > max(
                limit, QUIET_SECONDS, 4 * seen.get("pause", 0)
            )
        others = self._state["messages"] - seen.get("message", 0)
        patience = max(QUIET_SECONDS, STALE_PERIODS * (self._period or 0), 4 * seen.get("pause", 0))
        outrun = others > STALE_PERIODS * len(self._signals) + 3 * seen.get("spacing", 1)
        return outrun or (seen["count"] >= FEW and quiet > patience)

    def _sparkplug(self, column: int, trouble: str) -> Notice:
        metric = f'"{self._joiner.sources[column].path}"'
        asked = (
            "a rebirth has been asked for"
            if self._joiner.mapping.rebirth
            else 'set "rebirth": true to ask for one'
        )
        return {
            UNBORN: (
                "sparkplug_birth",
                f"{metric} cannot be read without its birth, which was missed; {asked}.",
            ),
            LOST: (
                "sparkplug_lost",
                f"Messages were lost, so {metric} is missing until it is sent again; {asked}.",
            ),
            DEAD: (
                "sparkplug_offline",
                f"The node or device of {metric} is offline; it is missing until the next birth.",
            ),
        }[trouble]

    def _series(self, column: int, seen: Activity) -> Iterator[Notice]:
        if seen.get("turns", 0) > TURN:
            source, rivals = self._joiner.sources[column], '" and "'.join(seen["rivals"])
            remedy = (
                "name one of them" if source.format in ("influx", "senml") else "choose one with jsonpath"
            )
            yield (
                "mapping_series",
                f'"{source.jsonpath or source.path}" mixes several series, such as "{rivals}"; {remedy}.',
            )

    def _numbering(self, column: int, seen: Activity) -> Iterator[Notice]:
        steps, path = seen.get("seq_steps", []), self._joiner.sources[column].seq
        if len(steps) >= FEW - 1 and max(steps) < 1:
            yield (
                "mapping_seq",
                (
                    f'"{path}" rises by less than the {seen["length"]} samples of a message, so most are dropped '
                    'as repeats; if it counts messages, set "seq_counts": "messages".'
                ),
            )
        elif len(steps) == SURE and min(steps) > 1:
            yield (
                "mapping_seq",
                f'"{path}" skips numbers at every message, so each follows a gap; it must count samples.',
            )

    def _pace(self) -> Iterator[Notice]:
        period, joiner = self._period, self._joiner
        steps = {
            column: usual(seen["steps"])
            for column, seen in enumerate(self._signals)
            if len(seen.get("steps", ())) >= FEW and "seq" not in seen
        }
        if self._holds:  # Only an output that is always stale shows a fault.
            output = len(self._signals) - 1
            source = joiner.sources[output]
            steps = {output: steps[output]} if output in steps and source.time and not source.stale else {}
        if not steps:
            return
        fastest, slowest = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
        step = steps[slowest]
        power = math.log10(step / period) / 3 if period and step else 0.0
        if round(power) and abs(power - round(power)) < 0.1 and not joiner.mapping.average:
            yield (
                "mapping_time_unit",
                (
                    f"Readings are {step:g} s apart by their times, and the period is {period:g} s; "
                    'set "time_unit" to the unit of the times, and give the period in seconds.'
                ),
            )
        elif self._holds or len(self._signals[slowest]["steps"]) < SURE:
            return
        elif step > OTHER_RATE * steps[fastest] and not (
            joiner.mapping.average and period and step < OTHER_RATE * period
        ):
            yield (
                "mapping_rates",
                (
                    f"{self._names[fastest]} comes every {steps[fastest]:g} s "
                    f"and {self._names[slowest]} every {step:g} s; "
                    'give the longer as the period with "average": true, or the shorter with "join": "hold".'
                ),
            )
        elif period and step > OTHER_RATE * period:
            yield (
                "mapping_period",
                f"Readings come every {step:g} s, not every {period:g} s; mend the period.",
            )
        elif period and not joiner.mapping.average:
            learnt = self._state["join"].get("step", period)
            if OTHER_RATE * step < period:
                yield (
                    "mapping_period",
                    (
                        f"Readings come every {step:g} s and only one in each {period:g} s is used; "
                        'mend the period, or set "average": true.'
                    ),
                )
            elif abs(learnt / period - 1) > OTHER_CLOCK:
                yield (
                    "mapping_period",
                    f"Readings come about every {step:.3g} s, not every {period:g} s; mend the period.",
                )

    def _clocks(self) -> Iterator[Notice]:
        for column, seen in enumerate(self._signals):
            count, lag = seen.get("behind", (0, 0))
            if count >= SURE:
                yield (
                    "mapping_clocks",
                    (
                        f"The times of {self._names[column]} arrive {lag:,.0f} s behind another signal's; unless "
                        "it is delivered that late, every lag is off by as much: set the clocks and zones alike."
                    ),
                )
        column, until = self._state["join"].get("drifted", (0, -math.inf))
        if self._state["join"].get("last", until) < until:
            yield (
                "mapping_drift",
                (
                    f"The readings of {self._names[column]} have drifted half a period from those of y and were "
                    "paired anew, so lags wander by a sample; sample both from one clock."
                ),
            )
