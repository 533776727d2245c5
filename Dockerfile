# Any image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
COPY requirements/runtime.txt /src/
RUN python3 -m venv /opt/vrb && /opt/vrb/bin/pip install --no-cache-dir -r /src/runtime.txt
COPY . /src
RUN /opt/vrb/bin/pip install --no-cache-dir --no-deps /src

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --create-home vrb && install -d -o vrb -g vrb -m 700 /var/lib/vrb-node
COPY --from=build /opt/vrb /opt/vrb
ENV PATH=/opt/vrb/bin:$PATH VRB_STATE_DIR=/var/lib/vrb-node OPENBLAS_NUM_THREADS=1
USER 10001
CMD ["vrb-node", "run"]
