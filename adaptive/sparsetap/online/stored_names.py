"""The name under which a checkpoint stores each value, for every format and kind of filter.

These names are fixed, whatever the code calls the values. When a field is renamed or moved, enter it under `moved`.
When it goes, take it to `dropped`, with the reason why an old checkpoint loses nothing by that.
"""

from collections.abc import Mapping


class Names:
    def __init__(
        self,
        kept: Mapping[str, str],
        *,
        moved: Mapping[str, str] | None = None,
        earlier: Mapping[str, str] | None = None,
        dropped: Mapping[str, str] | None = None,
        format: int = 2,
    ) -> None:
        """A stored name is the value's dotted path in the filter's state, unless it has `moved`.

        `kept` has the members of each group. `earlier` has names that are read as another, and no longer written.
        `dropped` has, for each reason, names or whole groups that are passed over unless they are kept.
        `format` is the first whose readers know this kind of filter.
        """
        self.format = format
        names = [f"{group}.{key}".lstrip(".") for group, keys in kept.items() for key in keys.split()]
        self.paths = {name: (moved or {}).get(name, name) for name in names}
        self._names = {path: name for name, path in self.paths.items()}
        self._earlier = earlier or {}
        self._dropped = tuple(f"{name}." for listed in (dropped or {}).values() for name in listed.split())

    def name_of(self, path: str) -> str:
        if path not in self._names:
            raise LookupError(f"{path} has no stored name; enter it in {__name__}")
        return self._names[path]

    def path_of(self, name: str) -> str | None:
        """None for a name that was dropped."""
        if path := self.paths.get(self._earlier.get(name, name)):
            return path
        if f"{name}.".startswith(self._dropped):
            return None
        raise ValueError(f"it holds {name}, which this release does not know")


_EVERY_FILTER = {
    "loop.noise": (
        "seen recent usual centre level usual_level motion usual_motion silent_for surprise onset waited "
        "last_output weight error_power output_mean output_power"
    ),
    "alarms.now": "due soonest looked_at hurried_at armed_at window segments leapt restless colour",
    "alarms.watch": "frozen state age rest calmest score since along moved energy unrest absorbed",
    "alarms": "spectra",
    "schedule": (
        "trial_at fresh_at changed_at rest_until rest least_unexplained led_at proofs doubted plant_at "
        "plant_wait"
    ),
    "schedule.searches": "looked_at suspected",
    "tape": "u y",
    "tape.gaps": "places lengths",
}
"""Only an automatic stream has `schedule`, beside the names of the filter that leads. Only a search that is under way
in real time has `tape`."""
_MOVED = {f"schedule.searches.{name}": f"schedule.{name}" for name in ("looked_at", "suspected")}
"""In a group of their own, release 0e26185 passes over them rather than refuse the checkpoint."""

FIR = Names(
    _EVERY_FILTER
    | {
        "agenda": (
            "review_at fresh_at surprised_at reviewed_at revised_at modelless_at warm noise slipping_from "
            "poor_from search_at"
        ),
        "retry": "at wait",
        "diagnosis": "of_ratio of_lags narrow tone alike ratio_at survey_at",
        "score": "blocks recent mean square",
        "loop.now": "sparse_runs dense_leads phase delay reach window input_power patience young_until",
        "loop.input": "seen centre peak last leeway",
        "loop.output": "seen centre peak last leeway",
        "loop.history.now": "past kept width rows clock whole_from",
        "loop.history.lines": "delay doubted_at doubted",
        "loop.history": "inputs known doubted outputs received errors weights rates",
        "loop.sparse.now": (
            "count constant constant_variance norm rss weight weight2 age window noise_ratio given_steps "
            "randomized input_floor inflation blindness_borne order prior_weight prior_noise fading "
            "quotient_ratio input_noise steps steps_due next_step random solved_at solve_at held "
            "needs_engine"
        ),
        "loop.sparse.inputs": "noisiness loudness tap_power",
        "loop.sparse.taps": "place coef variance evidence known prior anchor anchored",
        "loop.sparse": "mean moments root whitener",
        "archive.now": "weight weight2",
        "archive": "values",
        "bank.now": "chosen age",
        "bank": "coef origin variance score",
        "alarms.frozen": "coef",
        "contest.dense.scalars": (
            "noise_ratio first stop head_start head_stop newest family centre energy input_noise "
            "weakest forgetting given blocks settled review_at fitted level level_variance "
            "last_mean mean_error mean_noise constant tilt lagged_error squared_error usual_error "
            "usual_output process_noise gain"
        ),
        "contest.dense.clock": "offset rate offset_variance covariance rate_variance misfit drift",
        "contest.dense": (
            "taps path average variance cross hidden group prior ceiling share believed inputs input_power "
            "error_power steady_power errors tail"
        ),
        "contest": "seen",
        "contest.rival": "coef",
        "lock": (
            "on age phase frequency turn level last gain pull recent lasting scatter slip slipped look_at"
        ),
    },
    moved=_MOVED,
    earlier={
        "loop.history.now.doubted_at": "loop.history.lines.doubted_at",
        "loop.history.now.doubted": "loop.history.lines.doubted",
        "loop.sparse.now.tap_power": "loop.sparse.inputs.tap_power",
        "bank.now.origin": "bank.origin",
    },
    dropped={
        "They served rules that changed no result": "contest.dense.scalars.provisional contest.dense.scalars.loudness",
        "They follow from the dense taps": (
            "loop.now.head_lag contest.dense.scalars.given_start contest.dense.scalars.given_stop"
        ),
    },
)

NARMAX = Names(
    _EVERY_FILTER
    | {
        "agenda": (
            "review_at solve_at fresh_at surprised_at changed_at screen_at challenge_at challenges warm"
        ),
        "diagnosis": "surveyed no_effect tone surveyed_at",
        "loop.now": (
            "reach low high has_noise_terms largest few_rows window learns driven recursive patience learnt "
            "resolution pace complete_share jumped_at broken"
        ),
        "loop.ranges": "seen centre peak last leeway",
        "loop.inputs": "motion calm doubted doubted_at",
        "loop.history.now": "past kept rows clock",
        "loop.history": "values holes errors weights rates",
        "loop": "origins needed",
        "estimator.now": "first last prior squares count unit noted held driven",
        "estimator": "gram chosen",
        "estimator.anchors": "energy unit",
        "estimator.tracker.now": "count weight penalty turn",
        "estimator.tracker": "members coef inverse ceilings",
        "estimator.bank.now": "runs ready chosen last variance power lagged",
        "estimator.bank": "coef errors last score",
        "alarms.frozen.now": "centre level misfits",
        "alarms.frozen": "coef origins bounds",
    },
    moved=_MOVED,
)

PLANT = Names(
    {group: keys for group, keys in _EVERY_FILTER.items() if not group.startswith("alarms")}
    | {
        "agenda": "fit_at since troubled_at breaks surprised_at relearning held",
        "known": "model gain_error noise_lags noise_zero reference reference_error reference_at breaks bar rest",
        "loop.now": "past rows clock order drive zero variance window forgetting learns missing_for lost",
        "loop.ranges": "seen centre peak last leeway",
        "loop.history": "u y errors held",
        "loop.plant": "origins denominator numerators spans curve outputs",
        "loop.tracker": "coef covariance whitener lagged",
    },
    moved=_MOVED,
    format=3,
)

PAPER = Names(
    {
        "now": (
            "active position started wait unseen_for spliced held has_prior constant input_mean "
            "constant_variance rss norm next_step review_at live random runaway_for"
        ),
        "guards.signals": (
            "stretches centre peak power usual_power usual_novelty last refused doubted quiet tonal "
            "calm_for motion jump_motion dead stage slept_at leap"
        ),
        "guards": "recent",
        "guards.errors": (
            "phase quiet_for moved seen scale allowance weight error_power output_mean output_power last "
            "jitter liveliness probing"
        ),
        "guards.probe.now": "taken position",
        "guards.probe.signals": "last energy",
        "guards.probe": "moves sums",
        "": "line",
        "window.now": (
            "absorbed filled_at excluded opening_age opening prior prior_weight prior_noise prior_output "
            "input_origin output_origin"
        ),
        "window.sums.now": "position phase row weight weight2 output_sum output_energy",
        "window.sums": "line totals outputs rows cross",
        "window.opening.now": "position phase row weight weight2 output_sum output_energy",
        "window.opening": "line totals outputs rows cross",
        "window": "prior_energy prior_coef",
        "support": "taps coef variance mean",
        "paper": "gain fairness weight",
        "watch.now": "count constant state age score noise excess since calmest alarm along moved",
        "watch": "members coef",
    },
    dropped={
        "Format 1 stored them for every FIR filter, but only the automatic penalty used them": (
            "screen support.evidence support.gradient support.gram now.seen_share now.output_mean now.noise_ratio "
            "now.next_scan now.next_neighbour now.reviewed_at now.error_sum now.error_energy now.error_lagged "
            "now.error_total"
        ),
    },
)
"""Of both formats."""

_RESTARTED = {
    "The guards learn the signals' habits again within a few hundred samples": "guards",
    "The watch takes a new copy of the model": "watch",
    "Timers and running sums of an algorithm that has been replaced": "now",
}

FIR_1 = Names(
    {
        "now": "active position has_prior constant constant_variance",
        "guards.errors": "weight error_power output_mean output_power",
        "": "line",
        "window.now": "excluded input_origin output_origin",
        "support": "taps coef variance",
    },
    dropped=_RESTARTED
    | {
        "Sums over every lag. The taps and their variances say what those knew": (
            "window screen support.evidence support.mean support.gradient support.gram"
        ),
        "Only the paper's penalty used them": "paper",
    },
)

NARMAX_1 = Names(
    {
        "now": "position pending absorbed weight2 unit prior_weight live",
        "guards.signals": "centre peak last",
        "guards.errors": "scale weight error_power output_mean output_power",
        "history": "values holes",
        "": "origins pending gram inverse",
        "chosen.now": "count",
        "chosen": "members coef",
    },
    dropped=_RESTARTED | {"The first review finds them again from the Gram matrix": "chosen.now anchors"},
)
