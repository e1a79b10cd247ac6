"""Where ticks come from: brokers, files, payloads and the market simulator."""
