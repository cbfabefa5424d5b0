# Every port is on loopback. `docker compose --profile demo up` also feeds two demo streams.
name: sparsetap

x-health: &health { interval: 10s, timeout: 5s, retries: 6, start_period: 2m }

services:
  sparsetap:
    build: &build { context: ., dockerfile: deploy/Dockerfile }
    restart: unless-stopped
    environment:
      SPARSETAP_MQTT: mqtt://mosquitto:1883
      SPARSETAP_MQTT_VERSION: "5"
      SPARSETAP_NO_TOKEN: "true"
      SPARSETAP_ALLOWED_HOSTS: sparsetap
    ports: ["127.0.0.1:8750:8750"]
    volumes: ["sparsetap:/data"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8750/readyz')"]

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

volumes: { sparsetap: {}, mosquitto: {}, prometheus: {}, grafana: {} }
