# Kafka, a worker, a tail, Alertmanager, Prometheus and Grafana, to try Shiftwatch on one machine.
# See docs/guides/local.md.
name: shiftwatch

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # Containers connect to kafka:19092, and programs on the host to localhost:9092.
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
    healthcheck:
      # This also creates the topic that the worker reads.
      test:
        - CMD-SHELL
        - >-
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
          --create --if-not-exists --topic payments --partitions 4
      interval: 15s
      timeout: 60s
      retries: 10

  worker:
    build: .
    read_only: true
    ports: ["127.0.0.1:6066:6066"]
    volumes: ["./configs/compose.yml:/etc/shiftwatch/config.yml:ro"]
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      # Once it is ready, the topic that `tail` reads is there.
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:6066/readyz")
      interval: 10s
      start_period: 5m  # on an old processor it compiles
    restart: on-failure
    stop_grace_period: 1m

  tail:
    build: .
    read_only: true
    command:
      - tail
      - /etc/shiftwatch/config.yml
      - --incidents
      - --format=alertmanager
      - --webhook-env=ALERTMANAGER_URL
    environment:
      ALERTMANAGER_URL: http://alertmanager:9093
    volumes: ["./configs/compose.yml:/etc/shiftwatch/config.yml:ro"]
    depends_on:
      worker: {condition: service_healthy}
      alertmanager: {condition: service_started}
    restart: on-failure

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./configs/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./configs/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.1
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./configs/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./configs/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/incidents.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    depends_on: [prometheus]

volumes:
  alertmanager:
  kafka:
  prometheus:
