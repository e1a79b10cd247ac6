"""The process that runs the models, so that no fit competes with the ticks for the interpreter.

For a close it reads the symbol's model from Redis and writes nothing: its answer goes into the
partition's next commit. A rebuild is an edit, which it stores itself. It ends when its standard
input does, so it never outlives the service.
"""

import contextlib
import gc
import os
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import BinaryIO

import msgspec

from streamer.config import Config
from streamer.engine.core import ForecastJob
from streamer.errors import InputError
from streamer.forecast.forecaster import Forecaster
from streamer.forecast.outlook import Outlook
from streamer.messages import Daily, Encoded, encoded
from streamer.offline.warm_up import warm_up_models
from streamer.store import archive as stored
from streamer.store.archive import Archive, Head, History, Latest
from streamer.store.connection import UNAVAILABLE, connect, reconnecting
from streamer.store.edits import Edit, edit_histories
from streamer.store.revision import edit_for, revise
from streamer.store.scripting import Argument

PULSE_S = 1.0
_NICENESS = 10

REBUILT_AT_A_CLOSE = 200
"""Models are rebuilt on the spot from up to so many days a request; the rest in the background."""


class Request(msgspec.Struct):
    closes: list[ForecastJob] = []
    rebuilds: list[str] = []


class Fitted(msgspec.Struct):
    symbol: str
    outlook: Outlook | None = None
    """None if the models have yet to be rebuilt."""
    messages: list[Encoded] = []
    commands: list[list[bytes]] = []
    """They store the model."""
    damage: str | None = None


class Answer(msgspec.Struct):
    fitted: list[Fitted] = []
    refusal: str | None = None
    """Why the stored data cannot be used."""
    outage: str | None = None
    """Why Redis could not be used just now."""


def framed(record: object) -> bytes:
    body = msgspec.msgpack.encode(record)
    return len(body).to_bytes(4, "little") + body


def fit(archive: Archive, closes: list[ForecastJob]) -> Iterator[Fitted]:
    allowance = REBUILT_AT_A_CLOSE
    for job, latest in zip(closes, archive.latest([job.daily for job in closes]), strict=True):
        daily = job.daily
        fitted = Fitted(daily.symbol)
        with _contained(fitted):
            if forecaster := _forecaster_for(daily, latest, archive.config):
                fitted = _close(archive, job, forecaster, max(latest.days, 1))
            elif latest.days <= allowance:
                allowance -= latest.days
                edit, fitted = _rebuilt(History(archive, daily.symbol))
                fitted.messages = list(map(encoded, edit.messages))
                fitted.commands = [_packed(command) for command in edit.commands]
        if latest.is_model_damaged and not fitted.damage:
            fitted.damage = f"The stored models of {daily.symbol!r} are damaged. Rebuilding them."
        yield fitted


def rebuild(archive: Archive, symbol: str) -> Fitted:
    def plan(history: History) -> tuple[Edit | None, Fitted]:
        head, model = history.head, archive.model(symbol)
        is_current = head and head.models == stored.models_version(archive.config.forecast)
        if is_current and model and model.days == len(history.sessions):
            return None, Fitted(symbol)  # another instance was quicker
        return _rebuilt(history)

    fitted = Fitted(symbol)
    with _contained(fitted):
        return edit_histories(archive, [symbol], plan)
    return fitted


def _forecaster_for(daily: Daily, latest: Latest, config: Config) -> Forecaster | None:
    """One that has taken in all the stored days before this one."""
    model = latest.model
    if model and latest.is_as_published and model.days + 1 == latest.days:
        return model.forecaster if model.session < daily.session else None
    is_first = not model and latest.days == latest.is_as_published
    return Forecaster(config.forecast) if is_first else None


def _close(archive: Archive, job: ForecastJob, forecaster: Forecaster, days: int) -> Fitted:
    config, keys, daily = archive.config, archive.keys, job.daily
    forecast, outlook = forecaster.close(*job)
    head = Head.of(daily, outlook, config)
    rows = forecaster.rows() if forecaster.rows_changed else None
    commands = stored.store_model(keys, head, days, forecaster.state(), rows)
    if days == 1:  # Redis may have lost it
        commands += stored.store_day(keys, daily)
    return Fitted(daily.symbol, outlook, [encoded(forecast)], list(map(_packed, commands)))


def _rebuilt(history: History) -> tuple[Edit, Fitted]:
    revision = revise(history)
    fitted = Fitted(history.symbol, revision.fit.outlook if revision.fit else None)
    if history.damaged and (lost := history.lost()):
        fitted.damage = stored.damage_report(history.symbol, lost)
    elif history.damaged or history.is_head_damaged:
        fitted.damage = (
            f"A record of {history.symbol!r} in Redis was damaged. It has been rebuilt from the "
            "others, and nothing is lost."
        )
    return edit_for(history, revision), fitted


def _packed(command: tuple[Argument, ...]) -> list[bytes]:
    return [part if isinstance(part, bytes) else str(part).encode() for part in command]


@contextlib.contextmanager
def _contained(fitted: Fitted) -> Iterator[None]:
    """One symbol's failure is no other's."""
    try:
        yield
    except UNAVAILABLE:
        raise
    except Exception as error:
        traceback.print_exc()
        fitted.damage = (
            f"The models of {fitted.symbol!r} cannot take in its history: {error!r}. It has no "
            "forecasts until that is replaced or dropped."
        )


def _read_requests(stream: BinaryIO, requests: queue.Queue[bytes]) -> None:
    while size := int.from_bytes(stream.read(4), "little"):
        requests.put(stream.read(size))
    os._exit(0)


def _write_answers(stream: BinaryIO, answers: queue.Queue[bytes], busy: threading.Event) -> None:
    """On a thread, since the service reads only between its turns."""
    with contextlib.suppress(BrokenPipeError):
        while True:
            try:
                stream.write(answers.get(timeout=PULSE_S))
            except queue.Empty:
                stream.write(bytes(4 * busy.is_set()))
            stream.flush()
    os._exit(0)


def _give_way() -> None:
    """Let the ticks have the cores first."""
    os.nice(max(0, _NICENESS - os.nice(0)))


def _answer(archive: Archive, request: Request) -> Answer:
    try:
        with reconnecting(archive.client):
            if request.rebuilds:
                _give_way()
                return Answer([rebuild(archive, symbol) for symbol in request.rebuilds])
            return Answer(list(fit(archive, request.closes)) if request.closes else [])
    except InputError as error:
        return Answer(refusal=str(error))
    except UNAVAILABLE as error:
        return Answer(outage=str(error))


def main() -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # sent to the group; the service ends us
        signal.signal(stop, signal.SIG_IGN)
    requests: queue.Queue[bytes] = queue.Queue(maxsize=4)
    threading.Thread(target=_read_requests, args=(sys.stdin.buffer, requests), daemon=True).start()
    answers: queue.Queue[bytes] = queue.Queue(maxsize=4)
    busy = threading.Event()
    writing = (sys.stdout.buffer, answers, busy)
    threading.Thread(target=_write_answers, args=writing, daemon=True).start()
    busy.set()
    config = Config.model_validate(msgspec.msgpack.decode(requests.get()))
    archive = Archive(connect(config), config)
    warm_up_models(config.forecast)
    gc.freeze()
    gc.set_threshold(50_000)
    answer = Answer()
    while True:
        busy.clear()
        answers.put(framed(answer))
        request = msgspec.msgpack.decode(requests.get(), type=Request)
        busy.set()
        answer = _answer(archive, request)


if __name__ == "__main__":
    main()
