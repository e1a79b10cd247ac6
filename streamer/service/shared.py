"""What all the partitions of a process use."""

import logging
import math
import time

from streamer.config import Config
from streamer.service.fitter import Worker
from streamer.service.metrics import Metrics
from streamer.service.rebuilder import Rebuilder
from streamer.service.redis_link import RedisLink
from streamer.sources.calendar_check import CalendarCheck
from streamer.sources.notices import Notices
from streamer.sources.payloads import Decoder
from streamer.store.connection import Keys
from streamer.ticks import Ticks

log = logging.getLogger(__name__)

HUNG_S = 60
_CHECK_SHARE, _CHECK_BURST_S = 0.002, 0.02


class Shared:
    def __init__(self, config: Config) -> None:
        self.config, self.keys = config, Keys(config.prefix)
        self.redis, self.decoder, self.metrics = RedisLink(config), Decoder(config), Metrics(config)
        self.fitter = Worker(config, "the forecast worker")
        self.rebuilder = Rebuilder(config, self.redis, self.report_damage)
        self.turned_at = time.monotonic()
        """When the service's own loop last came round."""
        self._damage, self._losses = Notices(log), Notices(log)
        self._hours = CalendarCheck(config, is_live=True)
        self._check_paid_at, self._has_new_hours = -math.inf, False

    @property
    def is_hung(self) -> bool:
        return time.monotonic() - self.turned_at > HUNG_S

    def report_damage(self, text: str) -> None:
        self.metrics.damaged_records.inc()
        self._damage.warn(text)

    def report_loss(self, partition: str, cause: str) -> None:
        self.metrics.gaps.inc()
        self._losses.warn(
            f"Ticks of partition {partition} may have been lost: {cause}. The days that this "
            "touches are flagged gap."
        )

    def check_hours(self, ticks: Ticks) -> None:
        """In a flood of ticks it samples, so as to take no more than its share of the time."""
        started = time.monotonic()
        if started >= self._check_paid_at:
            self._hours.add(ticks)
            cost_s = (time.monotonic() - started) / _CHECK_SHARE
            self._check_paid_at = max(self._check_paid_at, started - _CHECK_BURST_S / _CHECK_SHARE)
            self._check_paid_at, self._has_new_hours = self._check_paid_at + cost_s, True

    def report_hours(self) -> None:
        """Name the symbols whose calendar seems to be wrong."""
        if self._has_new_hours:
            self._has_new_hours = False
            self.metrics.outside_sessions.set(len(self._hours.misfits()))
            for warning in self._hours.warnings():
                log.warning("%s", warning)
