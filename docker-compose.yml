# Every port is on loopback. `docker compose --profile demo up` also feeds two demo streams, and
# `--profile cluster` adds three instances on three NATS nodes.
name: sparsetap

x-health: &health { interval: 10s, timeout: 5s, retries: 6, start_period: 2m }

x-nats: &nats
  profiles: [cluster]
  image: nats:2.15.1-alpine
  restart: unless-stopped
  healthcheck:
    <<: *health
    test: [CMD, wget, -q, --spider, "http://127.0.0.1:8222/healthz"]

x-sparsetap: &sparsetap
  build: &build { context: ., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  healthcheck:
    <<: *health
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8750/readyz')"]

x-instance: &instance
  <<: *sparsetap
  profiles: [cluster]
  environment:
    SPARSETAP_NATS: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    SPARSETAP_MQTT: mqtt://mosquitto:1883
    SPARSETAP_MQTT_VERSION: "5"
    # The embedded service below has the default prefix on the same broker.
    SPARSETAP_MQTT_PREFIX: cluster
    SPARSETAP_NO_TOKEN: "true"
    SPARSETAP_ALLOWED_HOSTS: instance-1,instance-2,instance-3

services:
  sparsetap:
    <<: *sparsetap
    environment:
      SPARSETAP_MQTT: mqtt://mosquitto:1883
      SPARSETAP_MQTT_VERSION: "5"
      SPARSETAP_NO_TOKEN: "true"
      SPARSETAP_ALLOWED_HOSTS: sparsetap
    ports: ["127.0.0.1:8750:8750"]
    volumes: ["sparsetap:/data"]

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./deploy/mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro", "mosquitto:/mosquitto/data"]
    healthcheck:
      <<: *health
      test: [CMD, mosquitto_pub, -t, health, -n]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/sparsetap.json
    ports: ["127.0.0.1:3000:3000"]
    volumes: ["./deploy/grafana:/etc/grafana/provisioning:ro", "grafana:/var/lib/grafana"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

  demo:
    profiles: [demo]
    build: *build
    command: [demo, --url, "http://sparsetap:8750"]
    depends_on:
      sparsetap: { condition: service_healthy }

  nats-1:
    <<: *nats
    command: [-c, /etc/nats/nats.conf, --name, nats-1]
    volumes: ["./deploy/nats/nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]
  nats-2:
    <<: *nats
    command: [-c, /etc/nats/nats.conf, --name, nats-2]
    volumes: ["./deploy/nats/nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]
  nats-3:
    <<: *nats
    command: [-c, /etc/nats/nats.conf, --name, nats-3]
    volumes: ["./deploy/nats/nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]

  instance-1: { <<: *instance, ports: ["127.0.0.1:8751:8750"] }
  instance-2: { <<: *instance, ports: ["127.0.0.1:8752:8750"] }
  instance-3: { <<: *instance, ports: ["127.0.0.1:8753:8750"] }

volumes: { sparsetap: {}, mosquitto: {}, prometheus: {}, grafana: {}, nats-1: {}, nats-2: {}, nats-3: {} }
