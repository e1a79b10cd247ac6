"""Tries a configuration's connections, and disturbs no running instance."""

import asyncio
import socket
from collections.abc import AsyncIterator
from typing import Literal, NamedTuple

import aiomqtt

from streamer.config import Config
from streamer.errors import StreamerError
from streamer.service.redis_link import durability_warnings
from streamer.sources import kafka
from streamer.sources.mqtt.address import Address
from streamer.sources.publish import mqtt_client
from streamer.store.codec import check_format
from streamer.store.connection import Keys, connect_async, explained, patience, server_name

_WAIT_S = 5


class Finding(NamedTuple):
    verdict: Literal["ok", "warning", "failed"]
    text: str


async def check_connections(config: Config) -> AsyncIterator[Finding]:
    yield await (_check_kafka if config.kafka else _check_mqtt)(config)
    for finding in await _check_redis(config):
        yield finding
    yield _check_metrics(config.metrics)


async def _check_mqtt(config: Config) -> Finding:
    if not config.mqtt:
        return Finding("ok", "No broker is named, so run starts its own.")
    address = Address.of(config)
    try:
        async with mqtt_client(address, _WAIT_S) as client:
            (granted,) = await client.subscribe(config.mqtt_topic, qos=1)
    except aiomqtt.MqttError as error:
        return Finding("failed", f"Cannot use {address.name}: {error}.")
    if getattr(granted, "value", granted) != 1:
        return Finding(
            "failed", f"Asked for {config.mqtt_topic} at QoS 1, {address.name} said: {granted}."
        )
    return Finding("ok", f"Subscribed to {config.mqtt_topic} at {address.name}.")


async def _check_kafka(config: Config) -> Finding:
    client = kafka.client("Consumer", config, {"group.id": f"streamer-{config.prefix}"}, {})
    where = f"the topic {config.kafka_topic} of Kafka at {config.kafka}"
    try:
        metadata = await asyncio.to_thread(client.list_topics, config.kafka_topic, _WAIT_S)
    except kafka.library().KafkaException as error:
        return Finding("failed", f"Cannot read {where}: {error.args[0].str()}.")
    finally:
        client.close()
    topic = metadata.topics[config.kafka_topic]
    if topic.error:
        return Finding("failed", f"Cannot read {where}: {topic.error.str()}.")
    return Finding("ok", f"Found {len(topic.partitions)} partitions in {where}.")


async def _check_redis(config: Config) -> list[Finding]:
    if not config.redis:
        return [Finding("ok", "No Redis is named, so run starts its own.")]
    keys = Keys(config.prefix)
    async with connect_async(config) as client:
        try:
            with explained(config):
                async with patience():
                    check_format(await client.get(keys.private("format")))
                    symbols = await client.scard(keys.private("symbols"))
                    warnings = await durability_warnings(client)
        except StreamerError as error:
            return [Finding("failed", str(error))]
    found = Finding("ok", f"Redis at {server_name(config)} holds the history of {symbols} symbols.")
    return [found, *(Finding("warning", warning) for warning in warnings)]


def _check_metrics(address: str) -> Finding:
    host, _, port = address.rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), int(port)), family=family).close()
    except OSError as error:
        return Finding(
            "warning",
            f"Cannot serve metrics at {address}, unless that is us already: {error.strerror}.",
        )
    return Finding("ok", f"Metrics can be served at {address}.")
