# The testbed. docs/testbed.md lists its variables.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  pids_limit: 256
  logging:
    driver: json-file
    options: {max-size: 5m, max-file: "2"}

# Services that share an image name race to build it, so each has its own. The layers are shared.
# Without buildx, Compose leaves out the labels by which `down --rmi local` finds those images.
x-project: &project
  com.docker.compose.project: ${COMPOSE_PROJECT_NAME:-}

x-build: &build
  context: .
  args: &arguments
    PYTHON_IMAGE: ${PYTHON_IMAGE:-python:3.11-slim}
    OBUD_COMPILE: ${OBUD_COMPILE:-}

x-build-with-mqtt: &with-mqtt
  context: .
  args: {<<: *arguments, EXTRAS: mqtt}

x-obud: &obud
  <<: *confined
  entrypoint: [python, -m, obud.lab.testbed]
  user: "10001:10001"
  mem_limit: 160m

x-on-air: &on-air
  <<: *obud
  depends_on: [authority]
  networks: [radio]

x-settings: &settings
  OBUD_CREDENTIALS: /data/credentials
  OBUD_CONTROL: /data/control.sock
  OBUD_INTERFACE: eth* # Docker gives the interface a new name when it is reconnected.
  OBUD_METRICS: 0.0.0.0:9747
  OBUD_HINTS: ${HINTS:-4}
  OBUD_LOSS: ${LOSS:-0}
  OBUD_RANGE_M: ${RANGE_M:-}
  OBUD_VERIFY_MS: ${VERIFY_MS:-4}

x-daemon: &daemon
  <<: *on-air
  command: [vehicle]
  volumes:
    - /data # Each container's own, so that it keeps its credentials over a restart.
    - enroll:/run/enroll:ro
  healthcheck:
    test:
      - CMD
      - bash
      - -c
      - exec 3<>/dev/tcp/127.0.0.1/9747 && printf 'GET /health HTTP/1.0\r\n\r\n' >&3 && head -1 <&3 | grep 200
    interval: 5s
    start_period: 60s

# A scenario's containers run as the user who owns the folder that gets the result.
x-lab: &lab
  <<: *obud
  profiles: [lab]
  user: ${LAB_USER:-1000:1000}
  working_dir: /work
  networks: [radio]
  environment: {TMPDIR: /run/lab}
  volumes: ["${LAB_FOLDER:-.}:/work:ro", "lab:/run/lab"]

services:
  authority:
    <<: *obud
    build: {<<: *build, labels: {<<: *project, com.docker.compose.service: authority}}
    command: [authority]
    networks: [office] # For its metrics alone. Vehicles call it through a Unix socket.
    volumes:
      - authority:/data
      - enroll:/run/enroll
    healthcheck:
      test: [CMD, grep, -q, /run/enroll/socket, /proc/net/unix]
      interval: 5s
      start_period: 60s

  vehicle:
    <<: *daemon
    build: {<<: *build, labels: {<<: *project, com.docker.compose.service: vehicle}}
    environment:
      <<: *settings
      OBUD_POLICY: ${POLICY:-triage}
    deploy:
      replicas: 7

  baseline:
    <<: *daemon
    build: {<<: *build, labels: {<<: *project, com.docker.compose.service: baseline}}
    environment:
      <<: *settings
      OBUD_POLICY: verify-all
      TESTBED_GROUP: baseline

  attacker:
    <<: *on-air
    build: {<<: *build, labels: {<<: *project, com.docker.compose.service: attacker}}
    command:
      - attacker
      - --interface=eth0
      - --attack=${ATTACK:-random}
      - --rate=${RATE:-250}
      - --seconds=${ATTACK_SECONDS:-3600}
    volumes: ["enroll:/run/enroll:ro"]
    tmpfs: ["/data:uid=10001,mode=700,size=4m"]
    deploy:
      replicas: 4
    healthcheck:
      test:
        - CMD-SHELL
        - f=/sys/class/net/eth0/statistics/tx_packets; n=$$(cat $$f); sleep 2; [ $$(cat $$f) -gt $$n ]
      interval: 5s
      start_period: 60s

  # An enrolled vehicle that lies. It starts only when it is named.
  insider:
    <<: *on-air
    profiles: [insider]
    build: {<<: *build, labels: {<<: *project, com.docker.compose.service: insider}}
    command: [attacker, --interface=eth0, --attack=false-stranger, --rate=100, "--seconds=${ATTACK_SECONDS:-3600}"]
    volumes: ["enroll:/run/enroll:ro"]
    tmpfs: ["/data:uid=10001,mode=700,size=4m"]

  # The profile `mqtt`: a station for applications, its bridge, and a vehicle that sends CAMs.
  gateway:
    <<: *daemon
    profiles: [mqtt]
    build: {<<: *with-mqtt, labels: {<<: *project, com.docker.compose.service: gateway}}
    environment:
      <<: *settings
      OBUD_CONTROL: /run/obud/control.sock
    volumes: [/data, "enroll:/run/enroll:ro", "control:/run/obud"]

  cam-vehicle:
    <<: *daemon
    profiles: [mqtt]
    build: {<<: *with-mqtt, labels: {<<: *project, com.docker.compose.service: cam-vehicle}}
    environment:
      <<: *settings
      OBUD_CAM: "true"

  bridge:
    <<: *obud
    profiles: [mqtt]
    build: {<<: *with-mqtt, labels: {<<: *project, com.docker.compose.service: bridge}}
    entrypoint: [obud, bridge, --control=/run/obud/control.sock, "--mqtt=mosquitto:1883"]
    command: ["--layout=${LAYOUT:-flat}"]
    networks: [web]
    volumes: ["control:/run/obud:ro"]

  mosquitto:
    <<: *confined
    profiles: [mqtt]
    image: ${MOSQUITTO_IMAGE:-eclipse-mosquitto:2.0}
    entrypoint: [mosquitto, -c, /etc/obud/mosquitto.conf]
    user: "1883:1883"
    mem_limit: 128m
    networks: [web]
    ports: ["127.0.0.1:${MQTT_PORT:-1883}:1883"]
    volumes: ["./deploy/testbed:/etc/obud:ro"]

  # The profile `lab`: a scenario. docs/lab.md has the command.
  lab:
    <<: *lab
    build: {<<: *build, labels: {<<: *project, com.docker.compose.service: lab}}
    entrypoint: [python, -P, -m, obud, lab, "--containers=${CARS:-8}"]
    command: ${SCENARIO:-flood}
    depends_on: [car, console]
    mem_limit: 2g
    volumes: ["${LAB_FOLDER:-.}:/work", "lab:/run/lab"]

  # Each runs one daemon. Those that the scenario does not need leave at once.
  car:
    <<: *lab
    build: {<<: *with-mqtt, labels: {<<: *project, com.docker.compose.service: car}}
    entrypoint: [python, -P, -m, obud.lab.testbed, car]
    cpu_shares: 335 # A third of the lab's, which all of them wait for.
    deploy:
      replicas: ${CARS:-8}

  console:
    <<: *lab
    build: {<<: *build, labels: {<<: *project, com.docker.compose.service: console}}
    entrypoint: [python, -P, -m, obud.lab.testbed, window]
    networks: [web]
    ports: ["127.0.0.1:${CONSOLE_PORT:-8748}:8748"]
    volumes: ["lab:/run/lab"]

  prometheus:
    <<: *confined
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.13.3}
    command:
      - --config.file=/etc/obud/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=1GB
    user: "65534:65534"
    mem_limit: 512m
    networks: [office, radio, web]
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./deploy/testbed:/etc/obud:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 5s
      start_period: 60s

  grafana:
    <<: *confined
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.4.9}
    user: "472"
    init: true
    mem_limit: 512m
    networks: [web]
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_LOG_MODE: console
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/obud.json
    tmpfs: [/tmp]
    volumes:
      - ./deploy/testbed/grafana:/etc/grafana/provisioning:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 5s
      start_period: 60s

networks:
  radio:
    internal: true
    # Many Docker engines drop whatever an internal network sends beyond its subnet, multicast
    # included. So the subnet takes in the multicast range, and containers get reserved addresses
    # from its other end. The host gets no address here, and so no route.
    driver_opts:
      com.docker.network.bridge.inhibit_ipv4: "true"
    ipam:
      config:
        - {subnet: 224.0.0.0/3, ip_range: 240.86.0.0/16, gateway: 240.86.0.1}
  office:
    internal: true
  web:

volumes:
  authority:
  control:
  enroll:
  lab:
  prometheus:
  grafana:
