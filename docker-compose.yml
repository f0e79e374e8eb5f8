# `docker compose up` runs Clearwell on two simulated plants, with Grafana on http://127.0.0.1:3000.
# docs/operations.md says how to sign in, and how to add your own plants.
name: clearwell

x-confined: &confined
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: { driver: local } # which rotates
  restart: unless-stopped
  stop_grace_period: 40s

x-clearwell: &clearwell
  <<: *confined
  image: clearwell:0.1.0
  pull_policy: never # setup builds it

x-plants: &plants
  type: bind
  source: ${CLEARWELL_PLANTS:-./infra/plants}
  target: /etc/clearwell/plants
  read_only: true

x-environment: &environment
  CLEARWELL_PLANTS: /etc/clearwell/plants
  CLEARWELL_DEMO: ${CLEARWELL_DEMO:-1}
  CLEARWELL_MQTT_URL: mqtt://mosquitto:1883
  CLEARWELL_INFLUX_URL: http://influxdb:8086
  CLEARWELL_PROBES: 0.0.0.0:9100

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 3
  start_period: 5m

# Only Grafana waits for InfluxDB. Without it the plants are read and forecast all the same.
x-service: &service
  <<: *clearwell
  depends_on:
    setup: { condition: service_completed_successfully }
    mosquitto: { condition: service_healthy }
  healthcheck:
    <<: *health
    test:
      - CMD
      - python
      - -ISc
      - |
        from http.client import HTTPConnection
        (probe := HTTPConnection("127.0.0.1:9100")).request("GET", "/readyz")
        print((reply := probe.getresponse()).read().decode(), end="")
        raise SystemExit(reply.status != 200)

# A service has one volume, with its state and the secrets that are its own.
services:
  # Runs before the others at each start. It is also the place to back up, restore and warm-start.
  setup:
    <<: *clearwell
    build: { context: ., dockerfile: infra/Dockerfile }
    restart: "no"
    command: [prepare, compose]
    environment:
      <<: *environment
      CLEARWELL_INFLUX_USER: reader
      CLEARWELL_INFLUX_SECRET_FILE: /var/lib/clearwell/secrets/influxdb-reader
    volumes:
      - *plants
      - secrets:/var/lib/clearwell/secrets
      - mosquitto:/var/lib/clearwell/mosquitto
      - grafana-secrets:/var/lib/clearwell/grafana
      - virtual-plants:/var/lib/clearwell/virtual-plants
      - gateway:/var/lib/clearwell/gateway
      - estimator:/var/lib/clearwell/estimator
      - twin:/var/lib/clearwell/twin
      - corrector:/var/lib/clearwell/corrector
      - trainer:/var/lib/clearwell/trainer
      - calibrator:/var/lib/clearwell/calibrator
      - controller:/var/lib/clearwell/controller
      - recorder:/var/lib/clearwell/recorder
      - api:/var/lib/clearwell/api

  # Gives the broker the users and topics of plants that come, change and go.
  broker-access:
    <<: *service
    command: [prepare, broker, --follow]
    environment: *environment
    volumes:
      - *plants
      - secrets:/var/lib/clearwell/secrets
      - mosquitto:/var/lib/clearwell/mosquitto
    healthcheck:
      <<: *health
      test: [CMD, test, -f, /var/lib/clearwell/mosquitto/acl]

  history-setup:
    <<: *clearwell
    restart: "no"
    command: [prepare, history]
    environment:
      CLEARWELL_INFLUX_URL: http://influxdb:8086
      CLEARWELL_RETENTION_DAYS: ${CLEARWELL_RETENTION_DAYS:-}
    volumes: ["secrets:/var/lib/clearwell/secrets:ro"]
    depends_on:
      setup: { condition: service_completed_successfully }
      influxdb: { condition: service_healthy }

  gateway:
    <<: *service
    command: [serve, gateway]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/gateway/mqtt-password
      CLEARWELL_TOKEN_FILE: /var/lib/clearwell/gateway/token # to check that an order is the API's
    volumes: [*plants, "gateway:/var/lib/clearwell/gateway"]

  estimator:
    <<: *service
    command: [serve, estimator]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/estimator/mqtt-password
    volumes: [*plants, "estimator:/var/lib/clearwell/estimator"]

  twin:
    <<: *service
    command: [serve, twin]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/twin/mqtt-password
    volumes: [*plants, "twin:/var/lib/clearwell/twin"]

  corrector:
    <<: *service
    command: [serve, corrector]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/corrector/mqtt-password
    volumes: [*plants, "corrector:/var/lib/clearwell/corrector"]

  trainer:
    <<: *service
    command: [serve, trainer]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/trainer/mqtt-password
    volumes: [*plants, "trainer:/var/lib/clearwell/trainer"]

  calibrator:
    <<: *service
    command: [serve, calibrator]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/calibrator/mqtt-password
      CLEARWELL_INFLUX_USER: reader
      CLEARWELL_INFLUX_SECRET_FILE: /var/lib/clearwell/calibrator/influx-password
    volumes: [*plants, "calibrator:/var/lib/clearwell/calibrator"]

  controller:
    <<: *service
    command: [serve, controller]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/controller/mqtt-password
    volumes: [*plants, "controller:/var/lib/clearwell/controller"]

  recorder:
    <<: *service
    command: [serve, recorder]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/recorder/mqtt-password
      CLEARWELL_INFLUX_USER: writer
      CLEARWELL_INFLUX_SECRET_FILE: /var/lib/clearwell/recorder/influx-password
    volumes: [*plants, "recorder:/var/lib/clearwell/recorder"]

  api:
    <<: *service
    command: [serve, api]
    environment:
      <<: *environment
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/api/mqtt-password
      CLEARWELL_TOKEN_FILE: /var/lib/clearwell/api/token
      CLEARWELL_LISTEN: 0.0.0.0:50051
      CLEARWELL_ALLOW_PLAINTEXT: "true" # it is published on loopback only
      CLEARWELL_API: 127.0.0.1:50051 # for the commands that you run in this container
    ports: ["127.0.0.1:${CLEARWELL_API_PORT:-50051}:50051"]
    volumes: [*plants, "api:/var/lib/clearwell/api"]

  virtual-plants:
    <<: *service
    scale: ${CLEARWELL_DEMO:-1}
    command: [serve, virtual-plant]
    environment:
      CLEARWELL_MQTT_URL: mqtt://mosquitto:1883
      CLEARWELL_MQTT_PASSWORD_FILE: /var/lib/clearwell/virtual-plants/mqtt-password
    volumes: ["virtual-plants:/var/lib/clearwell/virtual-plants"]
    healthcheck: # the slower of the two has reached the gateway
      <<: *health
      test: [CMD, test, -f, /var/lib/clearwell/virtual-plants/demo-sludge.json]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "10001:10001" # who owns what setup wrote
    entrypoint: [sh, /mosquitto/config/run.sh, /mosquitto/config/mosquitto.conf, /var/lib/clearwell/mosquitto]
    ports: ["127.0.0.1:${CLEARWELL_MQTT_PORT:-1883}:1883"]
    volumes:
      - ./infra/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./helm/clearwell/files/run-mosquitto.sh:/mosquitto/config/run.sh:ro
      - mosquitto:/var/lib/clearwell/mosquitto
    depends_on:
      setup: { condition: service_completed_successfully }
    healthcheck:
      <<: *health
      test: [CMD, nc, -z, 127.0.0.1, "1883"]

  influxdb:
    <<: *confined
    image: influxdb:1.12.4
    user: "1500:1500"
    entrypoint: [influxd, run, -config, /etc/influxdb/influxdb.conf]
    volumes:
      - ./infra/influxdb.conf:/etc/influxdb/influxdb.conf:ro
      - influxdb:/var/lib/influxdb
    healthcheck:
      <<: *health
      start_period: 30m # it opens all its shards before it listens
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:8086/ping"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.4.12
    user: "472:0"
    group_add: ["10001"] # to read its secrets
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/admin-password
      CLEARWELL_INFLUX_URL: http://influxdb:8086
      CLEARWELL_INFLUX_DATABASE: clearwell
      CLEARWELL_INFLUX_USER: reader
    ports: ["127.0.0.1:${CLEARWELL_GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./infra/grafana.ini:/etc/grafana/grafana.ini:ro
      - ./helm/clearwell/files/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./helm/clearwell/files/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana-secrets:/run/secrets:ro
      - grafana:/var/lib/grafana
    depends_on:
      history-setup: { condition: service_completed_successfully }
    healthcheck:
      <<: *health
      test: [CMD, curl, -fsS, --noproxy, "*", "http://127.0.0.1:3000/api/health"]

volumes:
  secrets:
  gateway:
  estimator:
  twin:
  corrector:
  trainer:
  calibrator:
  controller:
  recorder:
  api:
  virtual-plants:
  mosquitto:
  influxdb:
  grafana:
  grafana-secrets:
