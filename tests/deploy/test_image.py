"""The Dockerfile's own commands, run outside a container in a folder that stands for its root.

They need Debian's python3-venv.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.deploy.compose import DEPLOY
from tests.servers import ROOT, Service, streamer


def instructions():
    text = re.sub(r"^#.*\n|\\\n", "", (DEPLOY / "Dockerfile").read_text(), flags=re.MULTILINE)
    return [line.split(" ", 1) for line in text.splitlines() if line]


def build(root):
    """Returns the image's environment, and the instructions that matter only at its start."""
    (root / "tmp").mkdir()
    (root / "tmp").chmod(0o1777)
    (root / "bin").mkdir()
    (root / "bin/python").symlink_to("/usr/bin/python3")  # one that any user may run
    environment = os.environ | {"PATH": f"{root}/bin:{os.defpath}"}
    settings = {}
    for kind, text in instructions():
        text = re.sub(r"(?<![\w.])/(opt|tmp|var)/", lambda match: f"{root}{match[0]}", text)
        if kind == "COPY" and not text.startswith("--from"):  # the stages share the folder
            *sources, target = text.split()
            Path(target.rpartition("/")[0]).mkdir(parents=True, exist_ok=True)
            for source in (ROOT / name for name in sources):
                if source.is_dir():
                    shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
                else:
                    shutil.copy(source, target)
        elif kind == "ENV":
            pairs = shlex.split(text.replace("$PATH", environment["PATH"]))
            environment |= dict(pair.split("=", 1) for pair in pairs)
        elif kind == "RUN":
            subprocess.run(text, shell=True, check=True, cwd=root, env=environment)
        else:
            settings[kind] = text
    return environment, settings


def test_the_build_context_holds_what_the_dockerfile_copies():
    copies = (text.split()[:-1] for kind, text in instructions() if kind == "COPY")
    copied = {name for names in copies if not names[0].startswith("--from") for name in names}
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_image_starts_as_its_own_user_and_compiles_nothing(broker, store, tmp_path):
    if os.geteuid() != 0:
        pytest.skip("only root can become the image's user")
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        root.chmod(0o755)
        environment, image = build(root)
        user, group = image["USER"].split(":")
        assert int(user) != 0
        launcher = ["setpriv", "--reuid", user, "--regid", group, "--clear-groups"]
        launcher += json.loads(image["ENTRYPOINT"])
        *command, verb = json.loads(image["CMD"])
        assert verb == "run"
        service = Service(
            Path(image["WORKDIR"]),
            launcher=launcher + command,
            mqtt=broker.url,
            redis=store.url,
            calendar="24/7",
        )
        service.env |= environment | {"STREAMER_METRICS": service.address, "HOME": "/"}
        health_check = json.loads(image["HEALTHCHECK"].partition("CMD ")[2])

        with service:
            service.wait_until_ready()
            assert subprocess.run(health_check, env=service.env).returncode == 0
            ticks = tmp_path / "ticks.csv"
            streamer(
                "simulate", "--calendar", "24/7", "--days", 150, "--ticks", 300, "--out", ticks
            )
            streamer("feed", ticks, "--mqtt", broker.url)
            assert store.wait_for("forecast", 149)[-1]["models"]["best"]["status"] == "ok"
            assert service.stop() == 0
        assert subprocess.run(health_check, env=service.env, capture_output=True).returncode == 1
        assert "warning" not in service.log

        baked, used = root / "opt/streamer/kernels", root / "tmp/kernels"
        kernels = [{p.relative_to(top) for p in top.rglob("*.nbc")} for top in (baked, used)]
        assert kernels[0] and kernels[0] == kernels[1]
