"""Runs a command's coroutine until it ends or is told to stop."""

import asyncio
import contextlib
import signal
from collections.abc import Coroutine
from typing import Any


def until_signalled(job: Coroutine[Any, Any, None]) -> None:
    """SIGTERM, Ctrl-C or a closed terminal cancels the job, once, and that is no failure."""

    async def main() -> None:
        task, loop = asyncio.create_task(job), asyncio.get_running_loop()
        is_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        for stop in (signal.SIGINT, signal.SIGTERM, *([] if is_nohup else [signal.SIGHUP])):
            loop.add_signal_handler(stop, lambda: task.cancelling() or task.cancel())
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())
