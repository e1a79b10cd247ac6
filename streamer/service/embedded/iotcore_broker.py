"""iotcore's broker, for clients of both MQTT 3.1.1 and 5: ``python iotcore_broker.py PORT``.

It speaks one version on each port. So we listen on the public one, read the version from a client's
first packet, and relay the connection to the right one.
"""

import asyncio
import contextlib
import logging
import socket
import sys
import threading
from pathlib import Path

_ROUTER = """\
id = 0
[router]
max_connections = 1000
max_outgoing_packet_count = 200
max_segment_size = 33554432
max_segment_count = 16
"""
_LISTENER = """\
[v{version}.1]
name = "v{version}"
listen = "127.0.0.1:{port}"
next_connection_delay_ms = 1
[v{version}.1.connections]
connection_timeout_ms = 60000
max_payload_size = 33554432
max_inflight_count = 100
"""


async def _relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while data := await reader.read(1 << 18):
            writer.write(data)
            await writer.drain()


async def _serve(port: int, inner_ports: dict[int, int]) -> None:
    async def on_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError, LookupError):
            head = await reader.readexactly(12)  # the version follows the word MQTT
            inner = await asyncio.open_connection(
                "127.0.0.1", inner_ports[head.partition(b"MQTT")[2][0]]
            )
            inner[1].write(head)
            await asyncio.gather(_relay(reader, inner[1]), _relay(inner[0], writer))

    for inner_port in inner_ports.values():
        while True:
            with contextlib.suppress(OSError):
                (await asyncio.open_connection("127.0.0.1", inner_port))[1].close()
                break
            await asyncio.sleep(0.01)
    await (await asyncio.start_server(on_client, "127.0.0.1", port)).serve_forever()


def main() -> None:
    from iotcore import IotCoreBroker

    logging.disable()  # it logs every packet as an error
    with (
        socket.create_server(("127.0.0.1", 0)) as old,
        socket.create_server(("127.0.0.1", 0)) as new,
    ):
        ports = {4: old.getsockname()[1], 5: new.getsockname()[1]}
    listeners = (_LISTENER.format(version=version, port=port) for version, port in ports.items())
    Path("iotcore.toml").write_text(_ROUTER + "".join(listeners))
    threading.Thread(
        target=asyncio.run, args=(_serve(int(sys.argv[1]), ports),), daemon=True
    ).start()
    IotCoreBroker(config_path="iotcore.toml").run_forever()


if __name__ == "__main__":
    main()
