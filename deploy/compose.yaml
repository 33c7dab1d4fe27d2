# A whole pipeline on one machine, with synthetic records: docker compose -f deploy/compose.yaml up
# Grafana is then at http://127.0.0.1:3000 and Prometheus at http://127.0.0.1:9090.
# With PARKER_TOKEN set, add `--profile review` for the review page at http://127.0.0.1:8080.
name: parker-stream

x-parker: &parker
  build: { context: .., dockerfile: deploy/Dockerfile }
  environment: { KAFKA_SERVERS: "kafka:9092" }
  restart: on-failure  # until the registry is up and the feed has created the input topic
  depends_on:
    kafka: { condition: service_healthy }
    schema-registry: { condition: service_started }

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 10s
      retries: 12

  schema-registry:
    image: confluentinc/cp-schema-registry:8.0.0
    environment:
      SCHEMA_REGISTRY_HOST_NAME: schema-registry
      SCHEMA_REGISTRY_LISTENERS: http://0.0.0.0:8081
      SCHEMA_REGISTRY_KAFKASTORE_BOOTSTRAP_SERVERS: kafka:9092
    depends_on:
      kafka: { condition: service_healthy }

  feed:
    <<: *parker
    entrypoint: [sh, -c]
    command:
      - python /etc/parker/feed.py | parker-stream produce /etc/parker/spec.toml - --format avro --schema-registry http://schema-registry:8081
    volumes:
      - ./spec.toml:/etc/parker/spec.toml:ro
      - ./feed.py:/etc/parker/feed.py:ro

  parker:
    <<: *parker
    command: [run, /etc/parker/spec.toml, --format, avro, --schema-registry, "http://schema-registry:8081",
              --state-dir, /var/lib/parker, --metrics-host, 0.0.0.0]
    stop_grace_period: 30s
    volumes:
      - ./spec.toml:/etc/parker/spec.toml:ro
      - state:/var/lib/parker

  serve:
    <<: *parker
    profiles: [review]
    command: [serve, /etc/parker/spec.toml, --state-dir, /var/lib/parker, --host, 0.0.0.0]
    environment: { KAFKA_SERVERS: "kafka:9092", PARKER_TOKEN: "${PARKER_TOKEN:-}" }
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./spec.toml:/etc/parker/spec.toml:ro

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro

volumes:
  state:
