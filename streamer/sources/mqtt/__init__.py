"""Ticks from an MQTT 5 broker: a persistent session, acknowledged only after storing."""
