# Two nginx proxies, each with its router, in front of two real backends. See docs/proxy.md.
#
#   docker compose -f docker-compose.yml -f docker-compose.proxy.yml up --wait

x-confined: &confined
  image: ${BELLROUTE_IMAGE:-bellroute:local}
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  sysctls: {net.ipv4.ip_forward: 0}
  networks: [side-a, side-b]

x-debian: &debian
  <<: *confined
  image: ${BELLROUTE_IMAGE:-bellroute:local}-proxies # The `build` of prometheus makes it.
  restart: on-failure:3

# What the example's traffic is like, and so what the policy is solved for.
x-traffic: &traffic
  BELLROUTE_POLICY: ${BELLROUTE_POLICY:-entangled}
  BELLROUTE_MEAN_SERVICE_MS: ${BELLROUTE_MEAN_SERVICE_MS:-20}
  BELLROUTE_LOAD: ${BELLROUTE_LOAD:-0.3}
  BELLROUTE_SIZES: exp
  BELLROUTE_STRATEGY: ""

x-export: &export
  <<: *confined
  networks: []
  network_mode: none
  entrypoint:
    - sh
    - -c
    - >-
      exec bellroute export "$$@" --backend backend-0:8720,backend-1:8721 --out /data/proxy
      --policy "$$BELLROUTE_POLICY" --load "$$BELLROUTE_LOAD"
      --mean-service-ms "$$BELLROUTE_MEAN_SERVICE_MS"
      $${BELLROUTE_TRUST:+--trust "$$BELLROUTE_TRUST"}
    - export
  environment:
    <<: *traffic
    HOME: /tmp
    BELLROUTE_ROUTE_TOKEN:
    BELLROUTE_TRUST: ${BELLROUTE_TRUST:-}

x-listens: &listens 'exec 3<>/dev/tcp/127.0.0.1/$$0'
x-health: &health {interval: 5s, timeout: 10s, start_period: 3m}
x-healthy: &healthy {condition: service_healthy}
x-done: &done {condition: service_completed_successfully}

x-backend: &backend
  <<: *confined
  entrypoint: [python, /example/backend.py, --host, 0.0.0.0, --slots, "1"]
  volumes: ["./examples/real_backend:/example:ro"]
  restart: on-failure:3

services:
  broker: {environment: *traffic}
  router-a: &router
    environment:
      <<: *traffic
      BELLROUTE_TEST_SHARE: ${BELLROUTE_TEST_SHARE:-0.2}
  router-b: *router

  # A backend has an address on each network, so in the two logs only its port names it.
  backend-0:
    <<: *backend
    command: [--port, "8720"]
    healthcheck: {<<: *health, test: [CMD, bash, -c, *listens, "8720"]}

  backend-1:
    <<: *backend
    command: [--port, "8721"]
    healthcheck: {<<: *health, test: [CMD, bash, -c, *listens, "8721"]}

  export-a:
    <<: *export
    command: [nginx, --side, a, --router, "router-a:8701", --listen, "0.0.0.0:8081"]
    volumes: ["proxy-a:/data"]

  export-b:
    <<: *export
    command: [nginx, --side, b, --router, "router-b:8702", --listen, "0.0.0.0:8082"]
    volumes: ["proxy-b:/data"]

  proxy-a:
    <<: *debian
    entrypoint: &nginx [nginx, -g, "daemon off;", -c, /data/proxy/nginx.conf]
    volumes: ["proxy-a:/data"]
    networks: [side-a]
    ports: ["127.0.0.1:8081:8081"]
    healthcheck: {<<: *health, test: [CMD, bash, -c, *listens, "8081"]}
    depends_on: {export-a: *done, router-a: *healthy, backend-0: *healthy, backend-1: *healthy}

  proxy-b:
    <<: *debian
    entrypoint: *nginx
    volumes: ["proxy-b:/data"]
    networks: [side-b]
    ports: ["127.0.0.1:8082:8082"]
    healthcheck: {<<: *health, test: [CMD, bash, -c, *listens, "8082"]}
    depends_on: {export-b: *done, router-b: *healthy, backend-0: *healthy, backend-1: *healthy}

  # Ten minutes of paired requests. `docker compose start traffic` sends ten more.
  traffic:
    <<: *confined
    entrypoint:
      - sh
      - -c
      - >-
        exec python /example/fan_out.py http://proxy-a:8081/ http://proxy-b:8082/
        --load "$$BELLROUTE_LOAD" --mean-service-ms "$$BELLROUTE_MEAN_SERVICE_MS" "$$@"
      - traffic
    environment: *traffic
    volumes: ["./examples/real_backend:/example:ro"]
    depends_on: {proxy-a: *healthy, proxy-b: *healthy}

  prometheus:
    <<: *debian
    build:
      context: examples/proxies
      args:
        BASE_IMAGE: ${BELLROUTE_BASE_IMAGE:-python:3.11-slim}
    entrypoint:
      - prometheus
      - --config.file=/example/prometheus.yml
      - --web.console.templates=/example
      - --storage.tsdb.path=/tmp/metrics
      - --storage.tsdb.retention.time=2h
    volumes: ["./examples/proxies:/example:ro"]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck: {<<: *health, test: [CMD, bash, -c, *listens, "9090"]}

volumes:
  proxy-a:
  proxy-b:
