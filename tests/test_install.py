"""Installed outside the checkout, as a user would."""

import subprocess
import sys

import pytest

from tests.servers import ROOT


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path, source):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    run(sys.executable, "-m", "venv", "venv")
    pip, url = tmp_path / "venv/bin/pip", f"git+file://localhost{ROOT}"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", ROOT)
        url = next(tmp_path.glob("*.whl")).as_uri()
    run(pip, "install", f"realized-streamer[embedded] @ {url}")
    demo = run(tmp_path / "venv/bin/streamer", "demo")
    assert "Compiling kernels" in demo.stderr
    assert demo.stdout.count(" forecast for ") == 20
    assert list(tmp_path.glob("venv/lib/*/site-packages/streamer/report/page.html"))
