"""The ``papers`` preset: the candidates that the literature behind ``streamer report`` compares.

Steps are those of the papers, rounded to whole seconds.
"""

_CLOCK_STEPS = "1s 2s 5s 15s 30s 1min 2min 3min 5min 10min 15min 20min 30min 1h 2h"
_TICK_TIME_STEPS = "2s 5s 15s 30s 1min 2min 5min 15min 30min 1h 2h"
_PROXY_STEPS = "2min 5min 10min 15min 20min 30min"
_PROXY_FAMILIES = "rv_up rv_down rav rav_up rav_down rav_high rav_low rav_range rr max_abs bpv"


def _names(families: str, steps: str) -> list[str]:
    return [f"{family}_{step}" for family in families.split() for step in steps.split()]


PAPERS: tuple[str, ...] = (
    # Patton, "Data-based ranking of realised volatility estimators": clock time against tick time
    *_names("rv", f"1tick {_CLOCK_STEPS}"),
    *_names("rv_tt", _TICK_TIME_STEPS),
    # de Vilder and Visser, "Ranking and combining volatility proxies"
    *_names(_PROXY_FAMILIES, _PROXY_STEPS),
    "range",
    "abs_return",
    # Andersen, Bollerslev and Meddahi, "Realized volatility forecasting and market microstructure
    # noise": their five subgrids and four lags, and the finer grids that are usual on ticks
    *_names("rv_avg tsrv tsrv_adj", "75s_15s 1min_1s 5min_1s 5min_1min"),
    *_names("zhou", "15s 1min"),
    *_names("rk_th2", "15s_4 1min_4"),
    "rk",
    "rq_5min",
    "noise_var",
)
