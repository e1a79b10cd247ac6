"""Runs the services of the Compose file as plain processes, on loopback."""

import contextlib
import json
import os
import re
import shutil
import signal
import sys
import urllib.parse
import urllib.request
from pathlib import Path

import psutil
import yaml

from tests.servers import ROOT, Process, Service, free_port, program

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
DASHBOARDS = {
    path.stem: json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*.json")
}
PASSWORDS = {"MQTT_PASSWORD": "-a b:c@d/$e'", "REDIS_PASSWORD": 'f g"h#@'}

_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def mounts(name):
    """Our files, by their place in the container."""
    pairs = (volume.split(":")[:2] for volume in SERVICES[name].get("volumes", ()))
    return {inside: DEPLOY / source for source, inside in pairs if source.startswith(".")}


def launch(name, replacements):
    """A service's command and environment, with its mounts and addresses replaced."""
    replacements = {inside: str(path) for inside, path in mounts(name).items()} | replacements
    known = "|".join(map(re.escape, replacements))

    def local(text):
        text = re.sub(known, lambda match: replacements[match[0]], text)
        return re.sub(r"\$\{(\w+):\?.*\}", lambda match: PASSWORDS[match[1]], text)

    service = SERVICES[name]
    environment = {key: local(value) for key, value in service.get("environment", {}).items()}
    return [local(part) for part in service["command"]], environment | {"PATH": _PATH}


def mosquitto(folder):
    program("mosquitto")
    port = free_port()
    command, environment = launch("mosquitto", {"1883": f"{port} 127.0.0.1"})
    return Process(command, folder, port, environment)


def redis(folder):
    program("redis-server")
    port = free_port()
    command, environment = launch("redis", {"0.0.0.0": "127.0.0.1"})
    return Process([*command, "--port", port], folder, port, environment)


def service(name, folder, addresses, **settings):
    command, environment = launch(name, addresses)
    assert command[:2] == ["streamer", "run"]
    process = Service(folder, *command[2:], **settings)
    process.env |= environment
    return process


class Feed(Process):
    def __init__(self, name, folder, addresses, history_days):
        command, environment = launch(name, addresses)
        super().__init__(command, folder, env=environment | {"HISTORY_DAYS": str(history_days)})

    def stop(self, how=signal.SIGTERM, seconds=30):
        """Its whole pipeline, as the end of a container would."""
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in psutil.Process(self.process.pid).children(recursive=True):
                with contextlib.suppress(psutil.NoSuchProcess):
                    child.kill()
        return super().stop(how, seconds)


class Prometheus(Process):
    """With the shipped configuration, but for the addresses that Compose would resolve."""

    def __init__(self, folder, targets):
        port = free_port()
        command, _ = launch(
            "prometheus", {"/etc/prometheus": str(folder), "=/prometheus": f"={folder}/data"}
        )
        listen = f"--web.listen-address=127.0.0.1:{port}"
        super().__init__([program("prometheus"), *command, listen], folder, port)
        shutil.copytree(mounts("prometheus")["/etc/prometheus"], folder, dirs_exist_ok=True)
        config = yaml.safe_load((folder / "prometheus.yml").read_text())
        (job,) = config["scrape_configs"]
        del job["dns_sd_configs"]
        job["static_configs"][0]["targets"] = targets
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))

    def ask(self, path, **parameters):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = f"http://127.0.0.1:{self.port}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        with opener.open(url, timeout=10) as response:
            return json.load(response)["data"]

    def values(self, query):
        return [float(row["value"][1]) for row in self.ask("query", query=query)["result"]]
