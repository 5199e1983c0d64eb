# hushnet on a Docker Swarm. docs/containers.md has the steps.
version: "3.8"

x-once: &once
  # No virtual address: the provisioner must see each container's own.
  endpoint_mode: dnsrr
  restart_policy: {condition: none}

x-part: &part
  image: ${IMAGE:-hushnet}
  entrypoint: [python, -m, deploy.compose]
  # Not /data, which the provisioner may be unable to enter.
  working_dir: /own
  init: true
  read_only: true
  cap_drop: [ALL]
  healthcheck: &healthcheck
    test: [CMD-SHELL, "find /dev/shm/alive -mmin -1 -size +0 | grep -q ."]
    interval: 30s
    timeout: 20s
    # Swarm ends an unhealthy container, and a sensor's may wait this long for its job.
    start_period: 10m
  volumes: [/own]

x-server: &server
  <<: *part
  # Swarm gives a name an address only once its container is healthy, so these do not wait for a job.
  healthcheck: {<<: *healthcheck, test: [CMD-SHELL, "find /dev/shm/alive -mmin -1 | grep -q ."], interval: 3s}
  # DATA and RUNS are folders on this node.
  deploy: {<<: *once, placement: {constraints: ["node.hostname == ${NODE:?name the node that has DATA and RUNS}"]}}

x-key: &key {target: /keys/key.json, uid: "10001", mode: 0400}

services:
  provisioner:
    <<: *server
    command: [provisioner]
    environment:
      SENSORS: ${SENSORS:-10}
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
    volumes: [{type: bind, source: "${DATA:-..}", target: /data, read_only: true}]
    secrets: [{<<: *key, source: provisioner}]

  bus:
    <<: *server
    command: [bus]
    secrets: [{<<: *key, source: bus}]

  sensor:
    <<: *part
    command: [sensor]
    deploy:
      <<: *once
      replicas: ${SENSORS:-10}
    secrets: [{<<: *key, source: sensor}]

  observer:
    <<: *server
    command: [observer]
    stop_grace_period: 1m
    cap_add: [CHOWN]
    environment:
      RUNS: ${RUNS:-runs}
    volumes: [{type: bind, source: "${RUNS:-../runs}", target: /runs}, /own]
    secrets: [{<<: *key, source: observer}]

networks:
  default: {driver: overlay, internal: true}

# From `hushnet keys keys/swarm bus observer sensor`.
secrets:
  provisioner: {file: "${KEYS:-../keys/swarm}/bus.json"}
  bus: {file: "${KEYS:-../keys/swarm}/sensors/bus.json"}
  observer: {file: "${KEYS:-../keys/swarm}/sensors/observer.json"}
  sensor: {file: "${KEYS:-../keys/swarm}/sensors/sensor.json"}
