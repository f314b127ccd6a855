# A bench: Line 4's simulators, the daemon, Prometheus and Grafana. See docs/guides/bench.md.
name: metropace

x-confined: &confined
  # All share one loopback: the daemon trusts simulators only there, and their ports stay private.
  network_mode: service:network
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-image: &image
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]

services:
  # It only holds the network, so that any of the others can restart.
  network:
    <<: [*image, *confined]
    network_mode: bridge
    entrypoint: [sleep, infinity]
    ports:
      - 127.0.0.1:9464:9464
      - 127.0.0.1:9090:9090
      - 127.0.0.1:3000:3000

  site:
    <<: [*image, *confined]
    restart: "no"
    entrypoint: [sh, /bench-site.sh]
    volumes:
      - ./bench-site.sh:/bench-site.sh:ro
      - state:/var/lib/metropace

  simulators:
    <<: [*image, *confined]
    command: [simulators, bench]
    volumes: [state:/var/lib/metropace]
    depends_on:
      site: {condition: service_completed_successfully}

  daemon:
    <<: [*image, *confined]
    command: [run, bench, --mode, live]
    environment:
      METROPACE_OPERATOR_TOKEN: ${METROPACE_OPERATOR_TOKEN:?choose a token of 16 characters or more}
    volumes: [state:/var/lib/metropace]
    depends_on:
      site: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 120s

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.42.0
    read_only: true
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.2.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards/metropace:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  prometheus:
  grafana:
