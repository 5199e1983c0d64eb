# SENSORS=25 docker compose up --build --exit-code-from observer
# docker compose up --build demo
# docs/containers.md explains both, and lists the variables.

x-build: &build
  context: .
  dockerfile: deploy/Dockerfile
  args:
    BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}

x-confined: &confined
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-part: &part
  <<: *confined
  image: ${IMAGE:-hushnet}
  entrypoint: [python, -m, deploy.compose]
  # Not /data, which the provisioner may be unable to enter.
  working_dir: /own
  healthcheck:
    # Each main loop touches this file, which is empty while the container has no job.
    # Starting Python here would cost more than the run does.
    test: [CMD-SHELL, "find /dev/shm/alive -mmin -1 -size +0 | grep -q ."]
    interval: 30s
    timeout: 20s
    start_period: 2m

services:
  provisioner:
    <<: *part
    # Every part runs this one image, so only one builds it.
    build: *build
    command: [provisioner]
    # SELinux would deny it the bind mount. The other way, `:z`, relabels the user's files for good.
    security_opt: ["no-new-privileges:true", "label=disable"]
    environment:
      SENSORS: &sensors ${SENSORS:-10}
      DATA: ${DATA:-}
      SCENARIO: ${SCENARIO:-}
      RULE: ${RULE:-}
      GAMMA: ${GAMMA:-}
      SEED: ${SEED:-}
      FAULTS: ${FAULTS:-}
      OPTIONS: ${OPTIONS:-}
      # `make generate` writes the next lines.
      HUSHNET_OBJECTS: ${HUSHNET_OBJECTS:-}
      HUSHNET_EPOCHS: ${HUSHNET_EPOCHS:-}
      HUSHNET_SEED: ${HUSHNET_SEED:-}
      HUSHNET_SET: ${HUSHNET_SET:-}
      HUSHNET_PVALUES: ${HUSHNET_PVALUES:-}
      HUSHNET_READINGS: ${HUSHNET_READINGS:-}
      HUSHNET_LEARN: ${HUSHNET_LEARN:-}
      HUSHNET_CALIBRATION: ${HUSHNET_CALIBRATION:-}
      HUSHNET_CALIBRATE: ${HUSHNET_CALIBRATE:-}
      HUSHNET_EXAMPLES: ${HUSHNET_EXAMPLES:-}
      HUSHNET_BASELINE: ${HUSHNET_BASELINE:-}
      HUSHNET_SCORE: ${HUSHNET_SCORE:-}
      HUSHNET_DIRECTION: ${HUSHNET_DIRECTION:-}
      HUSHNET_MODALITIES: ${HUSHNET_MODALITIES:-}
      HUSHNET_LIMIT: ${HUSHNET_LIMIT:-}
      HUSHNET_IGNORE: ${HUSHNET_IGNORE:-}
      HUSHNET_HOLD: ${HUSHNET_HOLD:-}
      HUSHNET_POSITIONS: ${HUSHNET_POSITIONS:-}
      HUSHNET_EPOCH_LENGTH: ${HUSHNET_EPOCH_LENGTH:-}
      HUSHNET_REPEATS: ${HUSHNET_REPEATS:-}
      HUSHNET_MISSING: ${HUSHNET_MISSING:-}
      HUSHNET_SENSOR_COLUMN: ${HUSHNET_SENSOR_COLUMN:-}
      HUSHNET_EPOCH_COLUMN: ${HUSHNET_EPOCH_COLUMN:-}
      HUSHNET_VARIABLE_COLUMN: ${HUSHNET_VARIABLE_COLUMN:-}
      HUSHNET_P_COLUMN: ${HUSHNET_P_COLUMN:-}
      HUSHNET_LABEL_COLUMN: ${HUSHNET_LABEL_COLUMN:-}
      HUSHNET_LAYOUT: ${HUSHNET_LAYOUT:-}
      HUSHNET_SHEET: ${HUSHNET_SHEET:-}
      HUSHNET_ENCODING: ${HUSHNET_ENCODING:-}
      HUSHNET_DECIMAL: ${HUSHNET_DECIMAL:-}
      HUSHNET_DATE_ORDER: ${HUSHNET_DATE_ORDER:-}
      HUSHNET_GAMMA: ${HUSHNET_GAMMA:-}
      HUSHNET_RULE: ${HUSHNET_RULE:-}
      HUSHNET_PRESET: ${HUSHNET_PRESET:-}
      HUSHNET_STOP: ${HUSHNET_STOP:-}
      HUSHNET_CAP: ${HUSHNET_CAP:-}
      HUSHNET_DELTA: ${HUSHNET_DELTA:-}
      HUSHNET_ADAPTIVE: ${HUSHNET_ADAPTIVE:-}
      HUSHNET_EPSILON: ${HUSHNET_EPSILON:-}
      HUSHNET_DEPENDENCE: ${HUSHNET_DEPENDENCE:-}
      HUSHNET_MEMORY: ${HUSHNET_MEMORY:-}
      HUSHNET_TOLERANCE: ${HUSHNET_TOLERANCE:-}
      HUSHNET_QUORUM: ${HUSHNET_QUORUM:-}
      HUSHNET_DISTRUST: ${HUSHNET_DISTRUST:-}
      HUSHNET_CANCEL: ${HUSHNET_CANCEL:-}
      HUSHNET_DOWNLINK: ${HUSHNET_DOWNLINK:-}
      HUSHNET_PACE: ${HUSHNET_PACE:-}
      HUSHNET_REPAIR: ${HUSHNET_REPAIR:-}
      HUSHNET_REPORTS: ${HUSHNET_REPORTS:-}
      HUSHNET_WINDOW: ${HUSHNET_WINDOW:-}
      HUSHNET_DEADLINE: ${HUSHNET_DEADLINE:-}
      HUSHNET_JOIN_WAIT: ${HUSHNET_JOIN_WAIT:-}
      HUSHNET_PERIOD: ${HUSHNET_PERIOD:-}
      HUSHNET_IN_FLIGHT: ${HUSHNET_IN_FLIGHT:-}
      HUSHNET_EXPECT_LOSS: ${HUSHNET_EXPECT_LOSS:-}
      HUSHNET_CHANNEL: ${HUSHNET_CHANNEL:-}
      HUSHNET_RANGE: ${HUSHNET_RANGE:-}
      HUSHNET_LINKS: ${HUSHNET_LINKS:-}
      HUSHNET_TRACE: ${HUSHNET_TRACE:-}
      HUSHNET_FAULTS: ${HUSHNET_FAULTS:-}
      HUSHNET_MAX_AGE: ${HUSHNET_MAX_AGE:-}
      HUSHNET_RECALIBRATE: ${HUSHNET_RECALIBRATE:-}
      HUSHNET_PUBLISH: ${HUSHNET_PUBLISH:-}
      HUSHNET_HOME_ASSISTANT: ${HUSHNET_HOME_ASSISTANT:-}
      HUSHNET_DISCOVERY_PREFIX: ${HUSHNET_DISCOVERY_PREFIX:-}
      HUSHNET_MQTT_PASSWORD_FILE: ${HUSHNET_MQTT_PASSWORD_FILE:-}
      HUSHNET_PUBLISH_PASSWORD_FILE: ${HUSHNET_PUBLISH_PASSWORD_FILE:-}
      HUSHNET_MQTT_CA: ${HUSHNET_MQTT_CA:-}
      HUSHNET_MQTT_CERT: ${HUSHNET_MQTT_CERT:-}
      HUSHNET_NAMES: ${HUSHNET_NAMES:-}
      HUSHNET_FIND_FOR: ${HUSHNET_FIND_FOR:-}
      HUSHNET_STATE_DIR: ${HUSHNET_STATE_DIR:-}
      HUSHNET_KEEP_READINGS: ${HUSHNET_KEEP_READINGS:-}
      HUSHNET_ROTATE_MB: ${HUSHNET_ROTATE_MB:-}
      HUSHNET_KEEP: ${HUSHNET_KEEP:-}
      HUSHNET_HTTP: ${HUSHNET_HTTP:-}
      HUSHNET_NOTIFY: ${HUSHNET_NOTIFY:-}
      HUSHNET_FAULT: ${HUSHNET_FAULT:-}
      HUSHNET_EVENTS: ${HUSHNET_EVENTS:-}
      HUSHNET_FILL: ${HUSHNET_FILL:-}
      HUSHNET_STATE: ${HUSHNET_STATE:-}
      # End of generated lines.
    volumes:
      - {type: bind, source: "${DATA:-.}", target: /data, read_only: true}
      - provisioner-key:/keys
      - bus-key:/handout/bus
      - observer-key:/handout/observer
      - sensor-key:/handout/sensor

  bus:
    <<: *part
    command: [bus]
    depends_on: [provisioner]
    volumes: ["bus-key:/keys:ro", /own]

  sensor:
    <<: *part
    command: [sensor]
    depends_on: [provisioner]
    deploy:
      replicas: *sensors
    # /own has no name, so each container gets a volume of its own, for the secret that reclaims its job.
    volumes: ["sensor-key:/keys:ro", /own]

  observer:
    <<: *part
    command: [observer]
    # Compose stops the observer first and waits for it, so a run can outlast a killed sensor.
    depends_on: [provisioner, bus, sensor]
    stop_grace_period: 5m
    # To give the run's folder to the owner of this file, without being root.
    cap_add: [CHOWN]
    security_opt: ["no-new-privileges:false", "label=disable"]
    environment:
      RUNS: ${RUNS:-./runs}
    volumes:
      - observer-key:/keys:ro
      - /own
      - ${RUNS:-./runs}:/runs
      - ./docker-compose.yml:/owner:ro

  # The demonstration: a broker, simulated devices that publish to it, and a live network with its page.
  broker:
    <<: *confined
    profiles: [demo]
    image: ${IMAGE:-hushnet}-broker
    build: {<<: *build, dockerfile: deploy/compose/broker.Dockerfile}

  devices:
    <<: *confined
    profiles: [demo]
    # A name of its own, as two builds of one name collide.
    image: &demo-image ${IMAGE:-hushnet}-demo
    build: *build
    entrypoint: [python, -m, deploy.examples.devices]
    command:
      - mqtt://broker:1883/demo
      - --count=${SENSORS:-16}
      - --period=${HUSHNET_PERIOD:-500ms}
      - --quiet=150
      - --positions=/data/positions.csv
    healthcheck:
      # Docker writes /etc/hosts at each start, so the positions of an earlier one do not count.
      test: [CMD, test, /data/positions.csv, -nt, /etc/hosts]
      interval: 2s
      start_period: 2m
    volumes: ["demo-positions:/data"]

  demo:
    <<: *confined
    profiles: [demo]
    image: *demo-image
    command:
      - run
      - --readings=mqtt://broker:1883/demo/+
      - --positions=/data/positions.csv
      - --period=${HUSHNET_PERIOD:-500ms}
      # It can detect after 96 readings, and the first visit comes after 150.
      - --learn=448
      - --state-dir=/runs/state
      - --publish=mqtt://broker:1883/hushnet
      - --http=0.0.0.0:9470
    working_dir: /
    # Both are named here, as Compose 1.29 forgets the profile at the dependency of a dependency.
    depends_on: {broker: {condition: service_started}, devices: {condition: service_healthy}}
    restart: on-failure:3
    # It audits the run before it exits.
    stop_grace_period: 1m
    networks: [default, page]
    ports: ["127.0.0.1:${HTTP_PORT:-9470}:9470"]
    volumes: ["demo-positions:/data:ro", "demo-runs:/runs"]

networks:
  default:
    internal: true
  # An internal network can publish no port.
  page:

volumes:
  provisioner-key:
  bus-key:
  observer-key:
  sensor-key:
  demo-positions:
  demo-runs:
