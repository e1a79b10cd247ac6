"""A core's whole state as plain data, and back, also into different settings.

Tables carry the names of their fields and are restored field by field, so a later version can add
one. Accumulators are matched by what they compute, so the list of measures can change in mid-day.
"""

import json
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from streamer.config import EngineSettings
from streamer.engine.calendar import Session
from streamer.engine.core import Core
from streamer.engine.migration import copy_fields, migrated
from streamer.engine.pipeline import Pipeline
from streamer.engine.queue import repack
from streamer.engine.state import FOREVER, NEVER, TICK
from streamer.engine.timer import Timer
from streamer.forecast.outlook import Outlook
from streamer.measures.autocovariance import BLOCK
from streamer.measures.catalogue import parse
from streamer.measures.subsample import kept_size
from streamer.messages import Daily


class Table(msgspec.Struct):
    fields: Any
    """numpy's description of the type, as in a .npy file."""
    shape: list[int]
    data: memoryview

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Table":
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        return cls(dtype_to_descr(array.dtype), list(array.shape), data)

    def array(self) -> NDArray[Any]:
        fields = self.fields
        if isinstance(fields, list):
            fields = [(name, kind, *map(tuple, shape)) for name, kind, *shape in fields]
        return np.frombuffer(self.data, descr_to_dtype(fields)).reshape(self.shape)


class Page(msgspec.Struct):
    """A symbol's `Book`."""

    symbol: str
    outlook: Outlook
    session: Session | None
    last: Daily | None
    is_due: bool


class State(msgspec.Struct):
    settings: str
    measures: list[str]
    pages: list[Page]
    contracts: list[str]
    tables: dict[str, Table]


def settings_text(settings: EngineSettings) -> str:
    """Defaults are spelled out, since a later version may have others."""
    values = settings.model_dump(mode="json", include=set(EngineSettings.model_fields))
    rules = settings.symbols.items()
    values["symbols"] = {glob: r.model_dump(mode="json", exclude_unset=True) for glob, r in rules}
    return json.dumps(values)


def capture(core: Core, timer: Timer) -> State:
    """It shares memory with the core, so encode it before the core goes on."""
    pipeline, count = core.pipeline, core.pipeline.count
    symbols, queue = pipeline.symbols[:count].copy(), np.empty(pipeline.waiting_ticks(), TICK)
    repack(symbols, pipeline.queue, queue)
    arrays = {
        "symbols": symbols,
        "queue": queue,
        "ids": pipeline.ids[np.flatnonzero(symbols["ids_seen"])],
        "grid_plans": pipeline.layout.grids,
        "subsample_plans": pipeline.layout.subsamples,
        "clocks_ns": timer.clocks_ns,
        "arrivals_ns": timer.arrivals_ns,
        **{name: table[:count] for name, table in pipeline.bank._asdict().items()},
    }
    return State(
        settings_text(core.settings),
        list(core.computed),
        [Page(b.symbol, b.outlook, b.session, b.last, b.symbol in core.due) for b in core.books],
        list(core.directory.contracts.values()),
        {name: Table.of(array) for name, array in arrays.items()},
    )


def restore(state: State, settings: EngineSettings | None = None) -> tuple[Core, Timer]:
    """With the settings that it was captured under, unless others are given."""
    core = Core(settings or EngineSettings.model_validate_json(state.settings))
    old = migrated({name: table.array() for name, table in state.tables.items()})
    pipeline, indexes = core.pipeline, core.add_symbols([page.symbol for page in state.pages])
    core.directory.note_contracts(state.contracts)

    copy_fields(pipeline.symbols, old["symbols"])
    pipeline.queue, pipeline.free_at[0] = np.zeros(len(old["queue"]), TICK), len(old["queue"])
    copy_fields(pipeline.queue, old["queue"])
    pipeline.ids[np.flatnonzero(pipeline.symbols["ids_seen"])] = old["ids"]
    _restore_accumulators(pipeline, old, core.computed, state.measures)
    core.gap_is_open = bool((pipeline.symbols["gap_to_ns"] == FOREVER).any())

    for index, page in enumerate(state.pages):
        book = core.books[index]
        book.session, book.last = page.session, page.last
        if set(page.outlook.weights) <= set(core.computed):
            book.outlook = page.outlook
        if page.is_due and page.last:
            core.await_forecast(index, page.last)
    core.apply_markets(indexes)
    core.reader.refresh(indexes.tolist())
    newest_ns, open_ns = pipeline.symbols["newest_ns"], pipeline.symbols["open_ns"]
    if settings and len(idle := np.flatnonzero((newest_ns > NEVER) & (newest_ns < open_ns))):
        core.begin_sessions(idle)  # the calendar may be new

    timer = Timer(core)
    timer.clocks_ns, timer.arrivals_ns = old["clocks_ns"].copy(), old["arrivals_ns"].copy()
    return core, timer


def _restore_accumulators(
    pipeline: Pipeline, old: dict[str, Any], measures: Sequence[str], old_measures: list[str]
) -> None:
    bank, layout = pipeline.bank, pipeline.layout
    copy_fields(bank.days, old["days"])
    for column, name in enumerate(measures):
        was_computed = name in old_measures
        blind = (
            old["blind"][:, old_measures.index(name)]
            if was_computed
            else parse(name).step is not None
        )
        bank.blind[:, column] = blind & (bank.days["prices"] > 0)

    old_steps = old["grid_plans"][["sampling", "size"]].tolist()
    old_spans = old["subsample_plans"][["grid", "span"]].tolist()
    for g, plan in enumerate(layout.grids):
        step = (plan["sampling"], plan["size"])
        if step not in old_steps:
            continue
        old_g = old_steps.index(step)
        copy_fields(bank.grids[:, g], old["grids"][:, old_g])
        _restore_autocovariances(pipeline, g, old, old_g)
        for k in range(plan["first_subsample"], plan["end_subsample"]):
            slow, span = layout.subsamples[k], layout.subsamples[k]["span"]
            if (old_g, span) in old_spans:
                old_k = old_spans.index((old_g, span))
                copy_fields(bank.subsamples[:, k], old["subsamples"][:, old_k])
                kept = old["pools"][:, old["subsample_plans"][old_k]["kept_at"] :][
                    :, : kept_size(span)
                ]
                bank.pools[:, slow["kept_at"] :][:, : kept_size(span)] = kept


def _restore_autocovariances(pipeline: Pipeline, g: int, old: dict[str, Any], old_g: int) -> None:
    plan, old_plan = pipeline.layout.grids[g], old["grid_plans"][old_g]
    grids, pools = pipeline.bank.grids[:, g], pipeline.bank.pools
    lags = min(plan["lags"], old_plan["lags"])
    if lags:
        gammas = np.arange(lags)
        pools[:, plan["gammas_at"] + gammas] = old["pools"][:, old_plan["gammas_at"] + gammas]
        recent = np.arange(lags + BLOCK)
        places = old_plan["buffer_at"] + grids["block_at"][:, None] + recent
        pools[:, plan["buffer_at"] + recent] = np.take_along_axis(old["pools"], places, axis=1)
    else:
        grids["unapplied"] = 0
    grids["block_at"] = 0
