# A center and 16 nodes with synthetic data, on one host and without TLS. See docs/deployment.md.

x-service: &service
  build:
    context: .
    args:
      # Without a default here, Compose v1 would pass an empty name.
      BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

# A live gRPC server speaks first, and a hung one does not. Starting Python for each check would
# cost a large cluster more than its work does.
x-health: &health
  interval: 10s
  timeout: 30s
  start_period: 5m

services:
  node:
    <<: *service
    # Replicas share the mean. Each draws its noise from its own host name.
    command: machine-node serve --synthetic --dimension 32768 --sparsity 5 --snr 0.3
    environment:
      MACHINE_NODE_LISTEN: 0.0.0.0:50051
      MACHINE_NODE_INSECURE: "true"
    networks: [sites]
    deploy:
      replicas: 16
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, "read -t 20 -n 1 </dev/tcp/127.0.0.1/50051"]

  center:
    <<: *service
    command: fusion-center serve --dns node:50051
    environment:
      FUSION_CENTER_LISTEN: 0.0.0.0:50050
      FUSION_CENTER_INSECURE: "true"
    # Above the 25 s for which it lets runs finish.
    stop_grace_period: 30s
    networks: [default, sites]
    ports: ["127.0.0.1:${CENTER_PORT:-50050}:50050"]
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, "read -t 20 -n 1 </dev/tcp/127.0.0.1/50050"]

  # A place to run the command line. It starts last, so `up -d` returns when the cluster is ready.
  client:
    <<: *service
    command: sleep infinity
    stop_signal: SIGKILL
    environment:
      FUSION_CENTER_CENTER: center:50050
    depends_on:
      center: {condition: service_healthy}
      node: {condition: service_healthy}

networks:
  sites:
    internal: true
