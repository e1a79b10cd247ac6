import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.servers import Mosquitto, Redis

pytest.register_assert_rewrite("tests.service.market")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")

MARKET_DATA = Path(os.environ.get("MARKET_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("RUN_SLOW"):
        pytest.skip("it takes minutes; run make test-slow")


@pytest.fixture(scope="session")
def market_data():
    """Real market data and its expected values, which may not be shipped with the project."""
    if not MARKET_DATA.is_dir():
        pytest.skip("no real market data here; set MARKET_DATA to its folder")
    return MARKET_DATA


@pytest.fixture(autouse=True)
def own_settings(monkeypatch):
    """No test reads the developer's STREAMER_* variables."""
    for name in [name for name in os.environ if name.startswith("STREAMER_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def store(tmp_path):
    with Redis(tmp_path / "redis") as server:
        yield server
