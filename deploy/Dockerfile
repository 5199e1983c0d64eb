# Any Debian-like image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS libraries
ENV PIP_FIND_LINKS=/wheels PIP_CONSTRAINT=/wheels/constraints.txt PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# The pattern lets dist/wheels be absent. An offline build installs from it.
COPY pyproject.toml constraints.txt deploy/compose/requirements.py dis[t]/wheel[s]/*.whl /wheels/
RUN python3 -m venv /opt/pip \
 && python3 -m venv --without-pip /opt/hushnet \
 && python3 /wheels/requirements.py </wheels/pyproject.toml >/wheels/wanted.txt \
 && /opt/pip/bin/pip --python /opt/hushnet/bin/python install --quiet --no-compile -r /wheels/wanted.txt \
 && find /opt/hushnet -type d -name tests ! -path '*/numpy/_core/*' -prune -exec rm -r {} +

FROM libraries AS project
COPY pyproject.toml README.md /src/
COPY nodes /src/nodes
COPY coordinator /src/coordinator
COPY deploy /src/deploy
RUN /opt/pip/bin/pip wheel --quiet --no-deps --wheel-dir /src/dist /src \
 && /opt/pip/bin/pip --python /opt/hushnet/bin/python install --quiet --no-deps --no-warn-script-location \
    --root /project /src/dist/*.whl

FROM ${BASE_IMAGE}
ENV PATH=/opt/hushnet/bin:$PATH PYTHONUNBUFFERED=1 PYTHONSAFEPATH=1 OPENBLAS_NUM_THREADS=1 LANG=C.UTF-8
COPY --from=libraries /opt/hushnet /opt/hushnet
# A new volume takes its owner from the folder that it covers.
# The copy of chown gets CAP_CHOWN where a container is granted it: see deploy/compose/results.py.
# Some rootless builders cannot set it, and the image then does without.
# The imports compile just what is used, which a read-only container cannot do for itself.
RUN install -d -o 10001 -g 10001 -m 700 /own /keys /handout/bus /handout/observer /handout/sensor \
 && install -d -o 10001 -g 10001 /data /runs \
 && printf '#!/bin/sh\nexec python -m deploy.compose.listing\n' | install /dev/stdin /opt/hushnet/bin/jobs \
 && install -D /bin/chown /opt/hushnet/libexec/chown \
 && { python -c "import os, struct; os.setxattr('/opt/hushnet/libexec/chown', 'security.capability', \
    struct.pack('<5I', 0x02000001, 1, 0, 0, 0))" 2>/dev/null \
    || echo "This builder cannot grant CAP_CHOWN, so RUNS must be writable by all."; } \
 && python -c "import numpy.random, scipy.spatial, scipy.special"
COPY --from=project /project /
RUN python -c "import jinja2, paho.mqtt.client, prometheus_client, runpy, deploy.commands.run, nodes.survey.fit; \
    from deploy.compose import provisioner, verdict, worker"
# `hushnet run` keeps its sockets in a temporary folder, and a read-only container can write only here.
ENV TMPDIR=/dev/shm
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["hushnet"]
