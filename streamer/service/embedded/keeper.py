"""Runs a server until our standard input closes, which it does however the service ends.

A script with no imports of ours: ``python keeper.py COMMAND...``.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading

_PR_SET_PDEATHSIG = 1


def _die_with_keeper() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _stop_at_end_of_input(server: "subprocess.Popen[bytes]") -> None:
    while os.read(0, 1024):
        pass
    server.terminate()
    threading.Event().wait(10)
    server.kill()


if __name__ == "__main__":
    server = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, preexec_fn=_die_with_keeper)
    threading.Thread(target=_stop_at_end_of_input, args=(server,), daemon=True).start()
    sys.exit(server.wait())
