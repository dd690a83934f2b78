# One real file for each node, in place of the synthetic ones. See docs/deployment.md.
# Paths start at the checkout, and user 10001 must be able to read the files.

x-site: &site
  extends: {file: docker-compose.yml, service: node}
  command: &command machine-node serve --data /data/site.gz --catalog /data/catalog.tsv
  deploy: {replicas: 1}

x-catalog: &catalog ./study/catalog.tsv:/data/catalog.tsv:ro

services:
  # The synthetic service becomes site1, since Compose up to 2.23 cannot scale it to 0 from here.
  node:
    command: *command
    deploy: {replicas: 1}
    networks: {sites: {aliases: [site1]}}
    volumes: [*catalog, "./study/site1.assoc.txt.gz:/data/site.gz:ro"]
  site2:
    <<: *site
    volumes: [*catalog, "./study/site2.assoc.txt.gz:/data/site.gz:ro"]
  site3:
    <<: *site
    volumes: [*catalog, "./study/site3.assoc.txt.gz:/data/site.gz:ro"]

  center:
    command: fusion-center serve --nodes site1:50051,site2:50051,site3:50051
  client:
    depends_on:
      site2: {condition: service_healthy}
      site3: {condition: service_healthy}
