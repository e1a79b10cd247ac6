global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts take the instances of one job as one deployment.
  - job_name: streamer
    static_configs:
      - targets: ["streamer:9108"]
    # Compose's name for the Kafka workers has an address for each, or none without their profile.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9108
