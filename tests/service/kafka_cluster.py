"""librdkafka's mock cluster, which speaks Kafka's protocol. Topics have 4 partitions."""

import json
import logging
from collections import defaultdict

from confluent_kafka import Producer


class Cluster:
    def __init__(self, brokers=1):
        quiet = logging.getLogger("mock cluster")
        self.producer = Producer(
            {"test.mock.num.brokers": brokers, "partitioner": "murmur2_random", "logger": quiet}
        )
        servers = self.producer.list_topics("ticks", timeout=30).brokers.values()
        self.address = ",".join(f"{server.host}:{server.port}" for server in servers)

    def send(self, rows, **options):
        """A message for each symbol."""
        by_symbol = defaultdict(list)
        for row in rows:
            by_symbol[row["symbol"]].append({"time": row["time"], "price": row["price"]})
        for symbol, ticks in by_symbol.items():
            self.producer.produce("ticks", json.dumps(ticks), symbol, **options)
        assert self.producer.flush(30) == 0
