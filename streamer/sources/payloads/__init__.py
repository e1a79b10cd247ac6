"""Turns broker payloads into ticks, and ticks into payloads."""

from streamer.sources.payloads.decoder import Decoded, Decoder
from streamer.sources.payloads.encoders import encode_arrow, encode_json

__all__ = ["Decoded", "Decoder", "encode_arrow", "encode_json"]
