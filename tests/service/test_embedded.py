"""The servers that `run` starts for itself."""

import os
import re
import signal
from pathlib import Path

import psutil
import pytest
import redis
from paho.mqtt import publish
from paho.mqtt.client import MQTTv311

from tests.servers import Service, program, streamer, wait_for
from tests.service.market import SHORT_DAY


def embedded(folder, data, **settings):
    return Service(
        folder,
        "--data-dir",
        data,
        embedded_mqtt_port=0,
        embedded_redis_port=0,
        calendar=SHORT_DAY,
        **settings,
    )


def address(service, scheme):
    return re.findall(rf"Started \w+ at ({scheme}://[\d.]+:\d+)", service.log)[-1]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("broker_name", ["mosquitto", "iotcore"])
def test_they_listen_on_loopback_lock_their_folder_keep_the_data_and_die_with_us(
    tmp_path, monkeypatch, broker_name
):
    folder = Path(program("mosquitto")).parent if broker_name == "mosquitto" else tmp_path
    monkeypatch.setenv("PATH", os.fspath(folder))
    streamer("simulate", "--out", tmp_path / "ticks.csv", "--days", 2, "--calendar", SHORT_DAY)
    with embedded(tmp_path / "first", tmp_path / "data") as service:
        service.wait_until_ready()
        assert f"Started {broker_name}" in service.log
        family = psutil.Process(service.process.pid).children(recursive=True)
        sockets = [
            s for p in [psutil.Process(service.process.pid), *family] for s in p.net_connections()
        ]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        with embedded(tmp_path / "second", tmp_path / "data") as second:
            streamer("feed", tmp_path / "ticks.csv", "--mqtt", address(service, "mqtt"))
            assert second.process.wait(60) == 2
        assert "Another streamer is using" in second.log

        with redis.from_url(address(service, "redis")) as client:
            wait_for(lambda: client.xlen("vol:log:forecast") == 2)
        old_style = {"hostname": "127.0.0.1", "port": int(address(service, "mqtt").split(":")[2])}
        publish.single("ticks/A", "not a tick", qos=1, protocol=MQTTv311, **old_style)
        wait_for(lambda: service.metric("streamer_ticks_dropped_total", reason="malformed") == 1)
        service.stop(signal.SIGKILL)
        wait_for(lambda: all(map(is_gone, family)), 15, "the servers to end")

        service.start().wait_until_ready()
        assert (
            len(streamer("export", "--redis", address(service, "redis")).stdout.splitlines()) == 3
        )
        family = psutil.Process(service.process.pid).children(recursive=True)
        assert service.stop() == 0
        wait_for(lambda: all(map(is_gone, family)), 15, "the servers to end")
