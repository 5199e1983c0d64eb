# Debian's mosquitto, for the demonstration. It admits anyone, so Compose keeps it on an internal network.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}
# The offline base has it already.
RUN test -x /usr/sbin/mosquitto \
 || { apt-get update -qq \
      && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends mosquitto \
      && rm -rf /var/lib/apt/lists/*; }
RUN printf '%s\n' 'listener 1883' 'allow_anonymous true' 'connection_messages false' >/etc/mosquitto/demo.conf
USER 10001:10001
ENTRYPOINT ["/usr/sbin/mosquitto", "-c", "/etc/mosquitto/demo.conf"]
