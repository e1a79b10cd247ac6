"""The names of the measures, and what each needs from the accumulators.

A name carries its parameters, so any step works without new code.
"""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from streamer.errors import InputError
from streamer.measures.papers import PAPERS
from streamer.measures.terms import STEP_PATTERN, Depth, Formula, Sampling, Step

MAX_LAGS = 3600
"""The most autocovariances, or steps of a subsample, that one measure may keep."""
MAX_MEASURES = 512
RK_LAGS = 256

DEFAULT = (
    *("rv_1min", "rv_5min", "rv_10min", "rv_up_5min", "rv_down_5min"),
    *("rav_10min", "rav_high_10min", "rav_low_10min", "rr_10min", "range"),
    *("bpv_5min", "rq_5min", "jump_z_5min"),
    *("rv_avg_5min_1s", "tsrv_adj_5min_1s", "rk", "noise_var"),
)
PRESETS = {"default": DEFAULT, "papers": tuple(dict.fromkeys((*DEFAULT, *PAPERS)))}


class Family(NamedTuple):
    formula: Formula
    is_variance: bool
    depth: Depth = Depth.SQUARES
    window: str = ""


# Δ is a step, S a slow step made of several fast steps F, and L a number of lags.
FAMILIES = {
    "rv_Δ": Family(Formula.RV, True),
    "rv_tt_Δ": Family(Formula.RV, True),
    "rv_up_Δ": Family(Formula.RV_UP, True, Depth.POWERS),
    "rv_down_Δ": Family(Formula.RV_DOWN, True, Depth.POWERS),
    "rav_Δ": Family(Formula.RAV, False, Depth.POWERS),
    "rav_up_Δ": Family(Formula.RAV_UP, False, Depth.POWERS),
    "rav_down_Δ": Family(Formula.RAV_DOWN, False, Depth.POWERS),
    "rav_high_Δ": Family(Formula.RAV_HIGH, False, Depth.POWERS),
    "rav_low_Δ": Family(Formula.RAV_LOW, False, Depth.POWERS),
    "rav_range_Δ": Family(Formula.RAV_RANGE, False, Depth.POWERS),
    "rr_Δ": Family(Formula.RR, True, Depth.POWERS),
    "max_abs_Δ": Family(Formula.MAX_ABS, False, Depth.POWERS),
    "bpv_Δ": Family(Formula.BPV, True, Depth.POWERS),
    "minrv_Δ": Family(Formula.MINRV, True, Depth.POWERS),
    "medrv_Δ": Family(Formula.MEDRV, True, Depth.POWERS),
    "rq_Δ": Family(Formula.RQ, False, Depth.POWERS),
    "tpq_Δ": Family(Formula.TPQ, False, Depth.TRIPOWER),
    "jump_z_Δ": Family(Formula.JUMP_Z, False, Depth.TRIPOWER),
    "rv_avg_S_F": Family(Formula.RV_AVG, True),
    "tsrv_S_F": Family(Formula.TSRV, True),
    "tsrv_adj_S_F": Family(Formula.TSRV_ADJ, True),
    "zhou_Δ": Family(Formula.FLAT_TOP, True, window="bartlett"),
    "rk_th2_Δ_L": Family(Formula.FLAT_TOP, True, window="th2"),
    "rk_parzen_Δ_L": Family(Formula.FLAT_TOP, True, window="parzen"),
    "rk_bartlett_Δ_L": Family(Formula.FLAT_TOP, True, window="bartlett"),
    "rk": Family(Formula.RK, True),
    "range": Family(Formula.RANGE, False),
    "abs_return": Family(Formula.OPEN_TO_CLOSE, False),  # the engine adds the overnight return
    "noise_var": Family(Formula.NOISE_VAR, False),
}

_PARAMETERS = {
    "Δ": f"(?P<step>{STEP_PATTERN})",
    "F": f"(?P<step>{STEP_PATTERN})",
    "S": f"(?P<slow>{STEP_PATTERN})",
    "L": r"(?P<lags>[1-9]\d{0,6})",
}


class Measure(NamedTuple):
    name: str
    family: Family
    step: Step | None = None
    lags: int = 0
    """The autocovariances that it reads."""
    span: int = 0
    """K: the fast steps in one slow step."""


@lru_cache(maxsize=4096)
def parse(name: str) -> Measure:
    """The measure that a name spells."""
    if measure := _match(name):
        return measure
    raise InputError(
        f"Unknown measure {name!r}. Did you mean {_nearest(name)!r}? "
        "A step is a whole number of s, min, h or tick; docs/measures.md lists the names."
    )


def expand(names: Iterable[str]) -> tuple[str, ...]:
    """Checked names, with presets spelled out and repeats removed."""
    found = {parse(each).name: None for name in names for each in PRESETS.get(name, (name,))}
    if len(found) > MAX_MEASURES:
        raise InputError(f"{len(found)} measures are too many. Ask for at most {MAX_MEASURES}.")
    return tuple(found)


def is_measure(name: str) -> bool:
    try:
        return _match(name) is not None
    except InputError:
        return False


def is_variance(name: str) -> bool:
    """Whether the measure estimates the day's variance, so that its root is a volatility."""
    return parse(name).family.is_variance


def _match(name: str) -> Measure | None:
    for template, family in FAMILIES.items():
        if name.startswith(template.split("_")[0]):
            pattern = "_".join(_PARAMETERS.get(part, part) for part in template.split("_"))
            if match := re.fullmatch(pattern, name, re.ASCII):
                return _with_parameters(Measure(name, family), template, match.groupdict())
    return None


def _with_parameters(measure: Measure, template: str, given: dict[str, str]) -> Measure:
    if template == "rk":
        return measure._replace(step=Step(Sampling.ACTIVE_SECONDS, 1), lags=RK_LAGS)
    if "step" not in given:
        return measure
    name, step = measure.name, Step.parse(given["step"])
    lags, span = int(given.get("lags", template == "zhou_Δ")), 0
    if template == "rv_tt_Δ":
        if step.sampling != Sampling.CLOCK:
            raise InputError(f"{name!r} needs a step in time. Did you mean 'rv_{given['step']}'?")
        step = Step(Sampling.PACED_TICKS, step.size)
    if "slow" in given:
        slow = Step.parse(given["slow"])
        span, rest = divmod(slow.size, step.size)
        if slow.sampling != step.sampling or rest or span < 2:
            raise InputError(
                f"In {name!r} the first step must be two or more whole second steps, both in time "
                f"or both in ticks. Did you mean {template.replace('S_F', '5min_1s')!r}?"
            )
    if max(lags, span) > MAX_LAGS:
        raise InputError(f"{name!r} looks back over {MAX_LAGS} steps. Use a coarser step.")
    return measure._replace(step=step, lags=lags, span=span)


def _nearest(name: str) -> str:
    """The valid name most like `name`, keeping whichever steps it seems to ask for."""
    units = {"s": "s", "m": "min", "h": "h", "t": "tick"}
    found = re.findall(r"(?<!\d)(?<!_th)([1-9]\d{0,3})_?([smht]?)", name.lower())
    asked = [count + units[unit] for count, unit in found if unit]
    bare = [count for count, unit in found if not unit]
    step = asked[0] if asked else f"{bare[0]}min" if bare else "5min"
    fill = {"Δ": step, "S": step, "F": [*asked, "1s", "1s"][1], "L": [*bare, "20"][0]}
    filled = ("_".join(fill.get(part, part) for part in t.split("_")) for t in FAMILIES)
    valid = [*PRESETS, *(each for each in filled if is_measure(each))]
    return get_close_matches(name.lower(), valid, n=1, cutoff=0)[0]
