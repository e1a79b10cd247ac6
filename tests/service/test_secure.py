"""TLS with a private authority and client certificates, and passwords."""

import subprocess

import pytest
import redis

from tests.servers import Mosquitto, Redis, Service, program, streamer, wait_for
from tests.service.market import SHORT_DAY

MQTT_SECRET, REDIS_SECRET = "broker-s3cret", "redis-s3cret"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def issue(name, *flags):
        command = [
            program("openssl"),
            "req",
            "-x509",
            "-nodes",
            "-days",
            "2",
            "-subj",
            f"/CN={name}",
        ]
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        subprocess.run(
            [*command, *key, "-out", f"{name}.crt", *flags],
            cwd=folder,
            check=True,
            capture_output=True,
        )

    for authority in ("ca", "other"):
        issue(authority, "-addext", "keyUsage=keyCertSign")
    for name in ("server", "client"):
        issue(name, "-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", folder / "passwords", "desk", MQTT_SECRET],
        check=True,
    )
    (folder / "redis-password").write_text(REDIS_SECRET + "\n")
    return folder


@pytest.fixture(scope="module")
def secured(keys):
    """A config file for a broker and a Redis that demand all of it, and a client of that Redis."""
    listener = (
        f"cafile {keys}/ca.crt\ncertfile {keys}/server.crt\nkeyfile {keys}/server.key\n"
        f"require_certificate true\npassword_file {keys}/passwords"
    )
    flags = [
        "--port",
        0,
        "--tls-port",
        "{port}",
        "--requirepass",
        REDIS_SECRET,
        "--tls-ca-cert-file",
        keys / "ca.crt",
    ]
    flags += ["--tls-cert-file", keys / "server.crt", "--tls-key-file", keys / "server.key"]
    with Mosquitto(keys / "mosquitto", listener) as broker, Redis(keys / "redis", *flags) as store:
        tls = f'{{ca = "{keys}/ca.crt", cert = "{keys}/client.crt", key = "{keys}/client.key"}}'
        (keys / "config.toml").write_text(
            f'calendar = "{SHORT_DAY}"\nmqtt_tls = {tls}\nredis_tls = {tls}\n'
            f'mqtt = "mqtts://desk:{MQTT_SECRET}@127.0.0.1:{broker.port}"\n'
            f'redis = "rediss://127.0.0.1:{store.port}"\n'
            f'redis_password_file = "{keys}/redis-password"\n'
        )
        files = {
            "ssl_ca_certs": keys / "ca.crt",
            "ssl_certfile": keys / "client.crt",
            "ssl_keyfile": keys / "client.key",
        }
        store.client = redis.Redis(
            "127.0.0.1", store.port, password=REDIS_SECRET, ssl=True, protocol=2, **files
        )
        yield keys / "config.toml", store


def test_ticks_flow_over_tls_and_no_secret_shows_anywhere(tmp_path, secured):
    config, store = secured
    streamer("simulate", "--out", tmp_path / "ticks.csv", "--days", 1, "--calendar", SHORT_DAY)
    with Service(tmp_path / "service", "--config", config) as service:
        service.wait_until_ready()
        fed = streamer("feed", tmp_path / "ticks.csv", "--config", config, "--batch", 20)
        store.wait_for("forecast", 1)
        assert store.messages("daily")[0]["ticks"] == 5000
        shown = service.log + service.get("/metrics")[1] + fed.stderr
    stored = b"".join(store.client.dump(key) for key in store.client.scan_iter())
    assert "s3cret" not in shown
    assert b"s3cret" not in stored


@pytest.mark.parametrize(
    ("setting", "named"),
    [("mqtt_password", "mqtts://127.0.0.1"), ("redis_password_file", "rediss://127.0.0.1")],
)
def test_a_wrong_password_ends_the_run_with_the_server_named_and_the_password_not(
    tmp_path, secured, setting, named
):
    (wrong := tmp_path / "password").write_text("wrong-s3cret")
    value = wrong if setting.endswith("file") else "wrong-s3cret"
    with Service(tmp_path / "service", "--config", secured[0], **{setting: value}) as service:
        assert service.process.wait(120) == 2
    assert named in service.log.splitlines()[-1]
    assert "s3cret" not in service.log and "Traceback" not in service.log


@pytest.mark.parametrize("server", ["mqtt", "redis"])
def test_a_server_that_our_authority_did_not_sign_is_not_trusted(tmp_path, keys, secured, server):
    with Service(
        tmp_path / "service", "--config", secured[0], **{f"{server}_tls__ca": keys / "other.crt"}
    ) as service:
        wait_for(lambda: "certificate verify failed" in service.log)
        assert service.get("/readyz")[0] == 503
