# docs/deployment.md says how to run this. The passwords come from the environment or from .env.
name: realized-streamer

x-server: &server
  restart: unless-stopped
  logging:
    driver: local  # it rotates, which the default does not

x-streamer: &streamer
  <<: *server
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *streamer
  command: [streamer, run, --config, /etc/streamer/streamer.toml]
  volumes:
    - ./streamer.toml:/etc/streamer/streamer.toml:ro

x-feed: &feed
  <<: *streamer
  healthcheck:
    disable: true

x-mqtt: &mqtt
  STREAMER_MQTT: mqtt://streamer@mosquitto:1883
  STREAMER_MQTT_PASSWORD: &mqtt-password ${MQTT_PASSWORD:?set it in deploy/.env, as docs/deployment.md shows}

x-redis: &redis
  STREAMER_REDIS: redis://redis:6379
  STREAMER_REDIS_PASSWORD: &redis-password ${REDIS_PASSWORD:?set it in deploy/.env, as docs/deployment.md shows}

services:
  mosquitto:
    <<: *server
    image: eclipse-mosquitto:2.0
    user: mosquitto
    working_dir: /mosquitto/data
    command: [sh, /etc/streamer/start-mosquitto.sh, /etc/streamer/mosquitto.conf, "1883"]
    environment:
      MQTT_PASSWORD: *mqtt-password
    stop_grace_period: 1m  # it writes its queue to disk
    ports: ["127.0.0.1:${MQTT_PORT:-1883}:1883"]
    volumes:
      - ./start-mosquitto.sh:/etc/streamer/start-mosquitto.sh:ro
      - ./mosquitto.conf:/etc/streamer/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  redis:
    <<: *server
    image: redis:7.2
    command: [redis-server, /etc/streamer/redis.conf, --bind, 0.0.0.0, --requirepass, *redis-password]
    ports: ["127.0.0.1:${REDIS_PORT:-6379}:6379"]
    volumes:
      - ./redis.conf:/etc/streamer/redis.conf:ro
      - redis:/data

  streamer:
    <<: *service
    environment:
      <<: [*mqtt, *redis]
    ports: ["127.0.0.1:${METRICS_PORT:-9108}:9108"]
    depends_on: [mosquitto, redis]

  feed:
    <<: *feed
    profiles: [simulated]
    command: [sh, /etc/streamer/simulated-feed.sh, "SIM_1,SIM_2,SIM_3,SIM_4"]
    environment:
      <<: *mqtt
      READY_URL: http://streamer:9108/readyz
    volumes:
      - ./simulated-feed.sh:/etc/streamer/simulated-feed.sh:ro
      - feed:/var/lib/streamer
    depends_on: [streamer]

  prometheus:
    <<: *server
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *server
    image: grafana/grafana:12.4.3
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env, as docs/deployment.md shows}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/volatility.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

  # One node without passwords or replicas, to try the workers on.
  kafka:
    <<: *server
    profiles: [kafka, kafka-simulated]
    image: apache/kafka:3.9.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:${KAFKA_PORT:-9092}
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:${KAFKA_PORT:-9092}:9092"]
    volumes:
      - kafka:/var/lib/kafka/data

  kafka-topic:
    profiles: [kafka, kafka-simulated]
    image: apache/kafka:3.9.1
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic ticks --partitions 12 --replication-factor 1
    restart: on-failure
    depends_on: [kafka]

  worker:
    <<: *service
    profiles: [kafka, kafka-simulated]
    environment:
      <<: *redis
      STREAMER_KAFKA: kafka:19092
    deploy:
      replicas: ${WORKERS:-3}
    depends_on:
      redis:
        condition: service_started
      kafka-topic:
        condition: service_completed_successfully

  kafka-feed:
    <<: *feed
    profiles: [kafka-simulated]
    command: [sh, /etc/streamer/simulated-feed.sh, "SIM_A,SIM_B,SIM_C,SIM_D,SIM_E,SIM_F"]
    environment:
      STREAMER_KAFKA: kafka:19092
      READY_URL: http://worker:9108/readyz
    volumes:
      - ./simulated-feed.sh:/etc/streamer/simulated-feed.sh:ro
      - kafka-feed:/var/lib/streamer
    depends_on: [worker]

volumes:
  mosquitto:
  redis:
  feed:
  prometheus:
  grafana:
  kafka:
  kafka-feed:
