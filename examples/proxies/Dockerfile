# Debian's nginx and Prometheus, for docker-compose.proxy.yml.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
        nginx libnginx-mod-http-js prometheus \
    && rm -rf /var/lib/apt/lists/*
USER 10001:10001
