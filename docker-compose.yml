# A center, simulated sensors and a running account of the savings. See docs/deploying.md.

x-hushlink: &hushlink
  image: ${HUSHLINK_IMAGE:-hushlink:local}
  pull_policy: never # it is built here, by the service `center`
  restart: unless-stopped
  stop_grace_period: 2s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-client: &client
  <<: *hushlink
  depends_on: [center]

services:
  center:
    <<: *hushlink
    build:
      context: .
      args:
        BASE: ${HUSHLINK_BASE:-python:3.11-slim}
        ANALYSIS: ${HUSHLINK_ANALYSIS:-no}
        PIP_INDEX_URL: ${PIP_INDEX_URL:-}
    # Only these containers and the host's loopback can reach it, so it needs no keys.
    command: >-
      center --bind *:5555 --publish *:5556 --truth *:5557 --trusted-network
      --listen udp://*:5555 --contracts /etc/hushlink --record /data/tracks.db
    volumes: ["recording:/data"]
    ports:
      - 127.0.0.1:${HUSHLINK_UPLINK_PORT:-5555}:5555
      - 127.0.0.1:${HUSHLINK_PUBLISH_PORT:-5556}:5556
    healthcheck:
      test: [CMD, python3, -m, hushlink.dashboard.health]
      interval: 10s
      timeout: 8s
      start_period: 15s

  # The only sensor of the track `boat`.
  gps:
    <<: *client
    command: sensor --config /etc/hushlink/gps.toml --connect center --truth center

  # The only sensor of the track `tank`. It has a level with a limit, and a pump that is ON or OFF.
  gauge:
    <<: *client
    entrypoint: [python3, -m, hushlink.demo.tank]
    command: --config /etc/hushlink/gauge.toml --connect center --truth center

  # The only sensor of the track `wave`. It sends over UDP, and a tenth of its packets are lost.
  buoy:
    <<: *client
    entrypoint: [python3, -m, hushlink.demo.lossy_sensor, "udp://center:5555"]
    command: --config /etc/hushlink/buoy.toml --truth center

  # The track `drone` is fused from the radar and any number of cameras: --scale sensor=5.
  radar:
    <<: *client
    command: sensor --config /etc/hushlink/radar.toml --connect center --truth center

  sensor:
    <<: *client
    entrypoint: [sh, -c, 'exec hushlink "$$@" --name "camera-$$HOSTNAME"', sh]
    command: sensor --config /etc/hushlink/camera.toml --connect center --truth center

  # Prints plain lines under `up`, and is the full dashboard under `run`.
  dashboard:
    <<: *client
    command: dashboard --connect center --track boat
    environment:
      TERM: xterm-256color

volumes:
  recording:
