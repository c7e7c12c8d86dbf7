# Each router measures on a device of its own, in place of the broker's emulator:
#
#   export BELLROUTE_DEVICE_A=HOST:PORT BELLROUTE_DEVICE_B=HOST:PORT
#   docker compose -f docker-compose.yml -f docker-compose.device.yml up

x-measuring: &measuring
  BELLROUTE_MEASURE_DEADLINE_MS:
  BELLROUTE_REQUIRE_DEVICE: ${BELLROUTE_REQUIRE_DEVICE:-true}

services:
  router-a:
    environment:
      <<: *measuring
      BELLROUTE_DEVICE: ${BELLROUTE_DEVICE_A:?give the device of router A as host:port}
      BELLROUTE_DEVICE_TOKEN: ${BELLROUTE_DEVICE_TOKEN_A:-}
    extra_hosts: &to-host ["host.docker.internal:host-gateway"]

  router-b:
    environment:
      <<: *measuring
      BELLROUTE_DEVICE: ${BELLROUTE_DEVICE_B:?give the device of router B as host:port}
      BELLROUTE_DEVICE_TOKEN: ${BELLROUTE_DEVICE_TOKEN_B:-}
    extra_hosts: *to-host
