# The whole stack: 2 routers and 2 servers. Written by `bellroute compose`.
# docs/docker.md lists its variables; an empty one counts as unset.

x-confined: &confined
  image: ${BELLROUTE_IMAGE:-bellroute:local}
  pull_policy: never # The broker's `build` makes the image for all.
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A container on several networks must not be a way from one to another.
  sysctls: {net.ipv4.ip_forward: 0}
  networks: [side-a, side-b]

x-service: &service
  <<: *confined
  # On the host, BELLROUTE_STRATEGY names the user's file. In here it must name the mount.
  entrypoint:
    - sh
    - -c
    - |
      if [ "$$1" = server ] && [ -n "$$BELLROUTE_STRATEGY" ]; then # Its limits follow the file's scale.
        scale='import json; print(json.load(open("/strategy.json", "rb")).get("mean_service_ms", ""))'
        export BELLROUTE_MEAN_SERVICE_MS="$${BELLROUTE_MEAN_SERVICE_MS:-$$(python -ISc "$$scale")}"
      fi
      BELLROUTE_STRATEGY=$${BELLROUTE_STRATEGY:+/strategy.json} exec bellroute serve "$$@"
    - serve
  restart: on-failure:3
  stop_grace_period: 30s # Longer than a service's drain.

x-listening: &listening
  HOME: /tmp
  BELLROUTE_HOST: 0.0.0.0
  # Any other Host is refused, so that no web page can reach a published port under its own name.
  BELLROUTE_ALLOW_HOST: broker,router-a,router-b,server-0,server-1,${BELLROUTE_ALLOW_HOST:-localhost}
  BELLROUTE_LOG_LEVEL:
  BELLROUTE_MEAN_SERVICE_MS:
  # Fixed, so that a strategy for another fleet is refused.
  BELLROUTE_ROUTERS: "2"
  BELLROUTE_SERVERS: "2"
  BELLROUTE_SLOTS: "1"
  BELLROUTE_SPEEDS: "1.0,1.0"
  BELLROUTE_DISCIPLINE: fcfs

x-standing-run: &standing-run
  BELLROUTE_POLICY:
  BELLROUTE_STRATEGY:
  BELLROUTE_LOAD:
  BELLROUTE_SPLIT:
  BELLROUTE_SIZES:
  BELLROUTE_PAIRING:
  BELLROUTE_ORDER:
  BELLROUTE_HOLD_MS:
  BELLROUTE_FORCE_ENTANGLED:
  BELLROUTE_COIN_SEED:
  BELLROUTE_LINK:
  BELLROUTE_FIDELITY:
  BELLROUTE_NOISE:
  BELLROUTE_STATE:
  BELLROUTE_COUNTS:
  BELLROUTE_PAIR_LOG:
  BELLROUTE_AVAILABILITY:
  BELLROUTE_EFFICIENCY:
  BELLROUTE_EFFICIENCY_A:
  BELLROUTE_EFFICIENCY_B:
  BELLROUTE_READOUT_ERROR:
  BELLROUTE_READOUT_ERROR_A:
  BELLROUTE_READOUT_ERROR_B:
  BELLROUTE_PAIR_RATE_HZ:
  BELLROUTE_FIBRE_KM:
  BELLROUTE_MEMORY_SLOTS:
  BELLROUTE_COHERENCE_MS:
  BELLROUTE_T1_MS:
  BELLROUTE_T2_MS:
  BELLROUTE_CUTOFF_MS:

x-router-settings: &router-settings
  <<: [*listening, *standing-run]
  BELLROUTE_STATE_DIR: /data # A volume of its own, so that request ids outlive the container.
  BELLROUTE_JOB_TOKEN_FILE: /tokens/job/token
  BELLROUTE_BROKER: broker:9700
  BELLROUTE_SERVER_0: server-0:9710
  BELLROUTE_SERVER_1: server-1:9711
  BELLROUTE_ALLOW_POLICY:
  BELLROUTE_MEASURE_DEADLINE_MS:
  BELLROUTE_ROUTE_TOKEN:
  BELLROUTE_TEST_SHARE:

x-server-settings: &server-settings
  <<: *listening
  BELLROUTE_JOB_TOKEN_FILE: /tokens/job/token
  BELLROUTE_STRATEGY:
  BELLROUTE_BASELINE:
  BELLROUTE_WARMUP_RATE:
  BELLROUTE_ROUTE_TOKEN:
  BELLROUTE_UPSTREAM_CHECK:

x-strategy: &strategy
  type: bind
  source: ${BELLROUTE_STRATEGY:-/dev/null}
  target: /strategy.json
  read_only: true
  bind: {create_host_path: false} # A mistyped name is an error, not a new folder.

x-files: &files
  type: bind
  source: ${BELLROUTE_FILES:-./examples}
  target: /files
  read_only: true
  bind: {create_host_path: false}

# A check shares the cores with a measurement, so once it has passed it rests before each look.
# Docker's own start_interval would do that, but engines before 25 refuse it.
x-probe: &probe |
  import os, socket, sys, time
  passed = "/tmp/healthy"
  if os.path.exists(passed):
      time.sleep(30)
      os.remove(passed)
  with socket.socket() as service:
      service.connect(("127.0.0.1", int(sys.argv[1])))
      service.sendall(f"GET {sys.argv[2]} HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n".encode())
      status = service.makefile().readline()
  if " 200 " not in status:
      sys.exit(status)
  open(passed, "w").close()

x-health: &health
  interval: 2s
  timeout: 40s
  retries: 3
  start_period: 3m

# Compose cannot know the host user's uid, so a client starts as root, and becomes the owner of
# ./runs with no capabilities. A folder of the host's own root is first given to the image's user.
x-as-owner: &as-owner |
  if [ "$$(stat -c %u runs)" = 0 ] && grep -q '^ *0  *0 ' /proc/self/uid_map; then
    chown 10001:10001 runs
  fi
  drop="setpriv --clear-groups --inh-caps=-all --bounding-set=-all"
  owner="$$drop $$(stat -c '--reuid=%u --regid=%g' runs)"
  $$owner find runs -maxdepth 0 -perm -o+w -exec chmod go-w {} +
  BELLROUTE_CONTROL_TOKEN=$$($$drop --reuid=10001 --regid=10001 cat /tokens/control/token) ||
    { echo "Start the stack first: docker compose up --wait" >&2; exit 1; }
  export BELLROUTE_CONTROL_TOKEN HOME=/cache/$$(stat -c %u runs)
  $$owner mkdir -p "$$HOME"
  exec $$owner bellroute "$$@"

x-client: &client
  <<: *confined
  user: "0"
  cap_add: [CHOWN, KILL, SETGID, SETPCAP, SETUID] # KILL lets the init process pass on a signal.
  environment:
    BELLROUTE_ROUTER_A: http://router-a:8701
    BELLROUTE_ROUTER_B: http://router-b:8702
    BELLROUTE_BROKER: http://broker:8700
    BELLROUTE_SERVER: http://server-0:8710,http://server-1:8711
    BELLROUTE_ROUTE_TOKEN:
  volumes:
    - control-token:/tokens/control:ro
    - cache:/cache # Keeps Numba's compiled code from one run to the next.
    - ./runs:/data/runs
    - *files

services:
  broker:
    <<: *service
    build:
      context: .
      args:
        BASE_IMAGE: ${BELLROUTE_BASE_IMAGE:-python:3.11-slim}
    command: [broker, --create-tokens]
    environment:
      <<: [*listening, *standing-run]
      BELLROUTE_CONTROL_TOKEN_FILE: /tokens/control/token
      BELLROUTE_TOKEN_A_FILE: /tokens/a/token
      BELLROUTE_TOKEN_B_FILE: /tokens/b/token
    volumes:
      - control-token:/tokens/control
      - token-a:/tokens/a
      - token-b:/tokens/b
      - *strategy
      - *files
    ports: ["127.0.0.1:8700:8700", "127.0.0.1:9700:9700"]
    healthcheck: {<<: *health, test: [CMD, python, -IS, -c, *probe, "8700", /readyz]}

  router-a:
    <<: *service
    command: [router, --side, a, --broker-token-file, /tokens/a/token]
    environment: *router-settings
    volumes:
      - token-a:/tokens/a:ro
      - job-token:/tokens/job:ro
      - ids-a:/data
      - *strategy
      - *files
    networks: [side-a]
    ports: ["127.0.0.1:8701:8701", "127.0.0.1:9701:9701"]
    healthcheck: {<<: *health, test: [CMD, python, -IS, -c, *probe, "8701", /readyz]}
    depends_on: # They write its tokens.
      broker: {condition: service_healthy}
      job-token: {condition: service_completed_successfully}

  router-b:
    <<: *service
    command: [router, --side, b, --broker-token-file, /tokens/b/token]
    environment: *router-settings
    volumes:
      - token-b:/tokens/b:ro
      - job-token:/tokens/job:ro
      - ids-b:/data
      - *strategy
      - *files
    networks: [side-b]
    ports: ["127.0.0.1:8702:8702", "127.0.0.1:9702:9702"]
    healthcheck: {<<: *health, test: [CMD, python, -IS, -c, *probe, "8702", /readyz]}
    depends_on: # They write its tokens.
      broker: {condition: service_healthy}
      job-token: {condition: service_completed_successfully}

  server-0:
    <<: *service
    command: [server, --index, "0"]
    environment:
      <<: *server-settings
      BELLROUTE_UPSTREAM: ${BELLROUTE_UPSTREAM_0:-${BELLROUTE_UPSTREAM:-}}
    volumes: ["job-token:/tokens/job:ro", *strategy]
    depends_on: {job-token: {condition: service_completed_successfully}}
    extra_hosts: ["host.docker.internal:host-gateway"]
    ports: ["127.0.0.1:8710:8710", "127.0.0.1:9710:9710"]
    healthcheck: {<<: *health, test: [CMD, python, -IS, -c, *probe, "8710", /readyz]}

  server-1:
    <<: *service
    command: [server, --index, "1"]
    environment:
      <<: *server-settings
      BELLROUTE_UPSTREAM: ${BELLROUTE_UPSTREAM_1:-${BELLROUTE_UPSTREAM:-}}
    volumes: ["job-token:/tokens/job:ro", *strategy]
    depends_on: {job-token: {condition: service_completed_successfully}}
    extra_hosts: ["host.docker.internal:host-gateway"]
    ports: ["127.0.0.1:8711:8711", "127.0.0.1:9711:9711"]
    healthcheck: {<<: *health, test: [CMD, python, -IS, -c, *probe, "8711", /readyz]}

  # Makes, once, the token with which the routers send jobs to the servers.
  job-token:
    <<: *confined
    networks: []
    network_mode: none
    working_dir: /tokens/job
    entrypoint:
      - sh
      - -ec
      - umask 077; [ -s token ] || python -ISc 'import secrets; print(secrets.token_hex())' >token
    volumes: ["job-token:/tokens/job"]

  console:
    <<: *client
    entrypoint: [sh, -ec, *as-owner, sh, console]
    command: [--host, 0.0.0.0, --port, "8780", --runs, runs]
    restart: on-failure:3
    stop_grace_period: 30s # Time to keep what a run has measured.
    ports: ["127.0.0.1:8780:8780"]
    healthcheck: {<<: *health, test: [CMD, python, -IS, -c, *probe, "8780", /healthz]}
    depends_on:
      broker: {condition: service_healthy}
      router-a: {condition: service_healthy}
      router-b: {condition: service_healthy}
      server-0: {condition: service_healthy}
      server-1: {condition: service_healthy}

  # It depends on nothing, or `run` would restart a stack that was started with other variables.
  loadgen:
    <<: *client
    profiles: [bench] # Only `docker compose run` starts it.
    entrypoint: [sh, -ec, *as-owner, sh, bench]

networks:
  side-a:
  side-b:

volumes:
  control-token:
  job-token:
  token-a:
  ids-a:
  token-b:
  ids-b:
  cache:
