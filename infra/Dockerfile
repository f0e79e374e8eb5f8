# One image for every service. From the checkout's root:
#   docker build --file infra/Dockerfile --tag clearwell:0.1.0 .
FROM python:3.11.15-slim-bookworm AS base

FROM base AS build
RUN pip install --no-cache-dir uv==0.13.15
ENV UV_PROJECT_ENVIRONMENT=/opt/clearwell UV_PYTHON_DOWNLOADS=never UV_NO_CACHE=1
WORKDIR /src
# The dependencies first, so that a change to the code does not download them again.
COPY pyproject.toml uv.lock ./
RUN uv sync --locked --no-dev --no-install-project
COPY LICENSE README.md ./
COPY services services
RUN uv sync --locked --no-dev --no-editable

FROM base
# Nothing can be compiled later, on a read-only file system, and the base image has no bytecode.
# Docker gives a new volume the owner of the folder that it is mounted on, so each is made here.
RUN python -m compileall -q -x '/(tests?|site-packages)/' /usr/local/lib/python3.11 \
 && groupadd --gid 10001 clearwell \
 && useradd --no-log-init --uid 10001 --gid 10001 --home-dir /var/lib/clearwell clearwell \
 && install -d -o 10001 -g 10001 /var/lib/clearwell \
 && for folder in secrets mosquitto grafana virtual-plants \
      gateway estimator twin corrector trainer calibrator controller recorder api; do \
      install -d -o 10001 -g 10001 -m 750 "/var/lib/clearwell/$folder"; \
    done
COPY --from=build /opt/clearwell /opt/clearwell
ENV PATH=/opt/clearwell/bin:$PATH \
    CLEARWELL_STATE=/var/lib/clearwell \
    CLEARWELL_CACHE=/tmp/clearwell
# A relative path in a plant file, such as secrets/plc-password, begins here.
WORKDIR /etc/clearwell
USER 10001:10001
ENTRYPOINT ["clearwell"]
CMD ["--help"]
