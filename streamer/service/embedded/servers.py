"""Starts the servers that the configuration does not name, and sees that they end with us."""

import asyncio
import contextlib
import fcntl
import logging
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import IO

from streamer.config import Config
from streamer.errors import InputError, StreamerError
from streamer.service.embedded.commands import broker_command, redis_command

log = logging.getLogger(__name__)

_KEEPER = Path(__file__).with_name("keeper.py")
_LOCK_WAIT_S, _START_WAIT_S, _STOP_WAIT_S = 3, 30, 1.5

_Command = Callable[[Path, int], tuple[str, list[str]]]


class _Server:
    def __init__(self, command: _Command, folder: Path, port: int, lock: IO[str]) -> None:
        self.port = _free_port(port)
        self.name, self._command = command(folder, self.port)
        self._folder, self._lock, self._log = folder, lock, folder / f"{self.name.lower()}.log"
        self.keeper = self._spawn()

    async def wait_until_listening(self) -> None:
        deadline = time.monotonic() + _START_WAIT_S
        while self.keeper.poll() is None and time.monotonic() < deadline:
            with (
                contextlib.suppress(OSError),
                socket.create_connection(("127.0.0.1", self.port), 1),
            ):
                return
            await asyncio.sleep(0.02)
        raise StreamerError(f"The embedded {self.name} did not start. See {self._log}.")

    async def supervise(self) -> None:
        while True:
            await asyncio.sleep(1)
            if self.keeper.poll() is not None:
                log.error(
                    "The embedded %s has stopped; see %s. Restarting it.", self.name, self._log
                )
                self.stop()
                self.keeper = self._spawn()

    def stop(self) -> None:
        assert self.keeper.stdin
        self.keeper.stdin.close()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        """The keeper shares the lock, which so lasts until the server has let go of its files."""
        with self._log.open("w") as output:
            return subprocess.Popen(
                [sys.executable, "-I", "-S", _KEEPER, *self._command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                cwd=self._folder,
                pass_fds=[self._lock.fileno()],
                start_new_session=True,  # Ctrl-C must not stop it before our last commit
            )


@contextlib.asynccontextmanager
async def embedded_servers(config: Config) -> AsyncIterator[Config]:
    """Yields the configuration with the addresses of whichever servers it started."""
    wanted: dict[str, tuple[_Command, int]] = {}
    if not (config.mqtt or config.kafka):
        wanted["mqtt"] = broker_command, config.embedded_mqtt_port
    if not config.redis:
        wanted["redis"] = redis_command, config.embedded_redis_port
    if not wanted:
        yield config
        return

    servers: dict[str, _Server] = {}
    supervisors = []
    with await _locked(config.data_dir) as lock:
        try:
            for scheme, (command, port) in wanted.items():
                servers[scheme] = server = _Server(command, config.data_dir, port, lock)
                await server.wait_until_listening()
                supervisors.append(asyncio.create_task(server.supervise()))
                log.info("Started %s at %s://127.0.0.1:%d.", server.name, scheme, server.port)
                if server.name == "iotcore":
                    log.info("It queues in memory only. For a live feed, install mosquitto.")
            yield config.updated(
                **{s: f"{s}://127.0.0.1:{server.port}" for s, server in servers.items()}
            )
        finally:
            for supervisor in supervisors:
                supervisor.cancel()
            for server in servers.values():
                server.stop()
            deadline = time.monotonic() + _STOP_WAIT_S
            for server in servers.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    server.keeper.wait(max(0, deadline - time.monotonic()))


async def _locked(folder: Path) -> IO[str]:
    """It waits a little, since the servers of a run that was just killed are still stopping."""
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)  # noqa: ASYNC240
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --data-dir."
        ) from None
    deadline = time.monotonic() + _LOCK_WAIT_S
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return lock
        await asyncio.sleep(0.05)
    lock.close()
    raise InputError(f"Another streamer is using {folder}. Stop it, or choose another --data-dir.")


def _free_port(wanted: int) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            log.warning("Port %d is taken, so an embedded server gets another.", wanted)
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
