# The shape of a real consortium, on one host. See docs/deployment.md.
# Each site is alone on a network that the center cannot reach, opens no port, and dials out
# through a proxy with mutual TLS. Paths start at this folder.

x-service: &service
  build:
    context: ..
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
  # Only their owner may read the keys.
  user: ${OWNER:?set it to the keys' owner, as UID:GID}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

# A site's name is in its certificate.
x-site: &site
  <<: *service
  command: machine-node serve --data /data/site.gz --catalog /data/catalog.tsv --dial center:50052 --tls /tls
  environment:
    https_proxy: http://gateway:3128

x-catalog: &catalog ../study/catalog.tsv:/data/catalog.tsv:ro

services:
  site1:
    <<: *site
    networks: [site1]
    volumes: [*catalog, "../study/site1.assoc.txt.gz:/data/site.gz:ro", "../certs/site1:/tls:ro"]
  site2:
    <<: *site
    networks: [site2]
    volumes: [*catalog, "../study/site2.assoc.txt.gz:/data/site.gz:ro", "../certs/site2:/tls:ro"]
  site3:
    <<: *site
    networks: [site3]
    volumes: [*catalog, "../study/site3.assoc.txt.gz:/data/site.gz:ro", "../certs/site3:/tls:ro"]

  gateway:
    <<: *service
    command: python3 /gateway.py center:50052
    stop_signal: SIGKILL
    networks: [site1, site2, site3, outside]
    volumes: ["./gateway.py:/gateway.py:ro"]

  center:
    <<: *service
    command: fusion-center serve --accept 0.0.0.0:50052 --wait-for 3 --listen 0.0.0.0:50050 --tls /tls
    # Above the 25 s for which it lets runs finish.
    stop_grace_period: 30s
    networks: [outside]
    volumes: ["../certs/center:/tls:ro"]
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/50050"]
      interval: 2s
      start_period: 5m

  client:
    <<: *service
    command: sleep infinity
    stop_signal: SIGKILL
    environment:
      FUSION_CENTER_CENTER: center:50050
      FUSION_CENTER_TLS: /tls
    networks: [outside]
    volumes: ["../certs/client:/tls:ro"]
    depends_on:
      center: {condition: service_healthy}

networks:
  site1: {internal: true}
  site2: {internal: true}
  site3: {internal: true}
  outside: {internal: true}
