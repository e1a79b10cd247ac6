"""What can be checked of the deployment's files without starting it."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from streamer import Config
from tests.deploy.compose import DASHBOARDS, DEPLOY, SERVICES, mounts
from tests.servers import ROOT, program


def read_yaml(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, **options)


ALERTS = {rule["alert"] for rule in read_yaml("prometheus/alerts.yml")["groups"][0]["rules"]}


def test_the_compose_file_fits_its_schema_and_a_misspelt_one_does_not(tmp_path):
    check = (sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec")
    done = run(*check, DEPLOY / "compose.yaml")
    assert done.returncode == 0, done.stdout
    broken = tmp_path / "compose.yaml"
    broken.write_text((DEPLOY / "compose.yaml").read_text().replace("ports:", "port:"))
    assert "'port'" in run(*check, broken).stdout


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)


def test_no_password_is_built_in():
    settings = (s.get("environment", {}).items() for s in SERVICES.values())
    passwords = [value for items in settings for key, value in items if "PASSWORD" in key]
    for password in (*passwords, SERVICES["redis"]["command"][-1]):
        assert re.fullmatch(r"\$\{\w+_PASSWORD:\?.+\}", password)


def test_the_broker_does_not_start_without_a_password(tmp_path):
    environment = os.environ | {"MQTT_PASSWORD": ""}
    done = run("sh", DEPLOY / "start-mosquitto.sh", cwd=tmp_path, env=environment)
    assert done.returncode and "MQTT_PASSWORD: Set it" in done.stderr


def test_what_a_service_mounts_or_waits_for_is_there_in_each_of_its_profiles():
    for name, service in SERVICES.items():
        assert all(path.exists() for path in mounts(name).values())
        for needed in service.get("depends_on", ()):
            if profiles := SERVICES[needed].get("profiles"):
                assert set(service["profiles"]) <= set(profiles)


def test_prometheus_and_grafana_are_pointed_at_what_compose_provides():
    prometheus = read_yaml("prometheus/prometheus.yml")
    (job,) = prometheus["scrape_configs"]
    assert job["static_configs"][0]["targets"] == ["streamer:9108"]
    assert SERVICES["streamer"]["ports"][0].endswith(":9108")
    assert "replicas" in SERVICES[job["dns_sd_configs"][0]["names"][0]]["deploy"]

    (source,) = read_yaml("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert source["url"] == "http://prometheus:" + SERVICES["prometheus"]["ports"][0].split(":")[-1]
    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]
    (provider,) = read_yaml("grafana/provisioning/dashboards/streamer.yml")["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    folder, name = home.rsplit("/", 1)
    assert folder == provider["options"]["path"] and (mounts("grafana")[folder] / name).exists()


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_passes_the_configuration_and_the_alerts(arguments):
    done = run(program("promtool"), *arguments.split(), cwd=DEPLOY / "prometheus")
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_is_tested_both_firing_and_quiet():
    tests = read_yaml("prometheus/alerts.test.yml")["tests"]
    cases = {(c["alertname"], "exp_alerts" in c) for t in tests for c in t["alert_rule_test"]}
    assert cases == {(alert, fires) for alert in ALERTS for fires in (True, False)}


def test_each_alert_has_its_line_in_the_docs():
    page = (ROOT / "docs/deployment.md").read_text()
    assert set(re.findall(r"^\| `(Streamer\w+)` \| .+ \| .+ \|$", page, re.MULTILINE)) == ALERTS


@pytest.mark.parametrize("name", DASHBOARDS)
def test_every_panel_has_a_unit_a_description_and_a_place_of_its_own(name):
    panels, cells = DASHBOARDS[name]["panels"], []
    for panel in panels:
        assert panel["description"] and panel["fieldConfig"]["defaults"]["unit"], panel["title"]
        x, y, width, height = (panel["gridPos"][key] for key in "xywh")
        assert x + width <= 24
        cells += [(x + i, y + j) for i in range(width) for j in range(height)]
    assert len(set(cells)) == len(cells)
    assert len({panel["id"] for panel in panels}) == len(panels)


def test_the_shipped_settings_leave_real_symbols_on_the_default_calendar():
    config = Config.load(DEPLOY / "streamer.toml")
    assert (config.market("SPY").calendar, config.market("SIM_1").calendar) == ("XNYS", "24/7")


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    unit = tmp_path / "streamer.service"
    text = (DEPLOY / unit.name).read_text().replace("/opt/streamer/bin/streamer", sys.executable)
    unit.write_text(text)
    done = run("systemd-analyze", "verify", unit)
    assert done.returncode == 0 and unit.name not in done.stderr, done.stderr
    unit.write_text(text.replace("RestartSec", "RestartSeconds"))
    assert "RestartSeconds" in run("systemd-analyze", "verify", unit).stderr
