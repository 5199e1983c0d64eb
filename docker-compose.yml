# SENSORS=25 docker compose up --build --exit-code-from observer
# docs/compose.md lists the variables.

x-part: &part
  image: ${IMAGE:-hushnet}
  pull_policy: never
  entrypoint: [python, -m, deploy.compose]
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    # Each main loop touches this file. Starting Python here would cost more than the run does.
    test: [CMD-SHELL, "find /dev/shm/alive -mmin -1 | grep -q ."]
    interval: 30s
    timeout: 20s
    start_period: 2m

services:
  provisioner:
    <<: *part
    # Every service runs this one image, so only one builds it.
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    command: [provisioner]
    environment:
      SENSORS: &sensors ${SENSORS:-10}
      SCENARIO: ${SCENARIO:-}
      RULE: ${RULE:-}
      GAMMA: ${GAMMA:-}
      SEED: ${SEED:-}
      FAULTS: ${FAULTS:-}
      OPTIONS: ${OPTIONS:-}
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
    volumes: ["bus-key:/keys:ro"]

  sensor:
    <<: *part
    command: [sensor]
    depends_on: [provisioner]
    deploy:
      replicas: *sensors
    volumes: ["sensor-key:/keys:ro"]

  observer:
    <<: *part
    command: [observer]
    # Compose stops the observer first and waits for it, so a run can outlast a killed sensor.
    depends_on: [provisioner, bus, sensor]
    stop_grace_period: 5m
    # To give the run's folder to the owner of this file, without being root.
    cap_add: [CHOWN]
    security_opt: ["no-new-privileges:false"]
    environment:
      RUNS: ${RUNS:-./runs}
    volumes:
      - observer-key:/keys:ro
      - ${RUNS:-./runs}:/runs
      - ./docker-compose.yml:/owner:ro

networks:
  default:
    internal: true

volumes:
  provisioner-key:
  bus-key:
  observer-key:
  sensor-key:
