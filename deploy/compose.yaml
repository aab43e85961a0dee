# One machine, without TLS. Kafka is at 127.0.0.1:9092, and the workers at ports 8080 and 8081.
#   export MFDSTREAM_PLATE_KEY=$(openssl rand -hex 32) MFDSTREAM_TIMEZONE=Europe/Berlin
#   docker compose -f deploy/compose.yaml up --build
name: mfdstream

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://kafka:19092,HOST://:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_HOURS: "48"
      KAFKA_LOG_ROLL_HOURS: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --maxmemory, 1gb, --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  worker:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    command: [run]
    deploy: {replicas: 2}
    ports: ["127.0.0.1:8080-8081:8080"]
    depends_on:
      kafka: {condition: service_started}
      redis: {condition: service_healthy}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    environment:
      MFDSTREAM_BROKER: kafka:19092
      MFDSTREAM_REDIS: redis://redis:6379/0
      MFDSTREAM_PORT: "8080"
      MFDSTREAM_BIND: 0.0.0.0
      # The ports above are open only to this machine. Set MFDSTREAM_HTTP_TOKEN if you open them.
      MFDSTREAM_PUBLIC: "true"
      MFDSTREAM_HTTP_TOKEN: ${MFDSTREAM_HTTP_TOKEN:-}
      # Webhooks are off until this is set.
      MFDSTREAM_WEBHOOK_TOKEN: ${MFDSTREAM_WEBHOOK_TOKEN:-}
      MFDSTREAM_TIMEZONE: ${MFDSTREAM_TIMEZONE:?name the zone of the city, such as Europe/Berlin}
      MFDSTREAM_PLATE_KEY: ${MFDSTREAM_PLATE_KEY:?make one with openssl rand -hex 32}

  # To fit on it and publish the model:
  #   docker compose -f deploy/compose.yaml run --rm --entrypoint sh archive -ec \
  #     'mfdstream fit --reads reads --congestion congestion -o model.json; mfdstream publish model.json'
  archive:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    working_dir: /history
    command: [archive, -o, .]
    volumes: ["history:/history"]
    healthcheck: {disable: true}
    depends_on:
      kafka: {condition: service_started}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    environment:
      MFDSTREAM_BROKER: kafka:19092
      MFDSTREAM_TIMEZONE: ${MFDSTREAM_TIMEZONE:?name the zone of the city, such as Europe/Berlin}
      MFDSTREAM_PLATE_KEY: ${MFDSTREAM_PLATE_KEY:?make one with openssl rand -hex 32}

volumes:
  history:
  kafka:
  redis:
