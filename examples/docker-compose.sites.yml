# One real file for each node, in place of the synthetic ones. See docs/cluster.md.
# Paths start at the checkout, and user 10001 must be able to read the files.

x-site: &site
  extends: {file: docker-compose.yml, service: node}
  command: machine-node serve --data /data/site.gz --catalog /data/catalog.tsv
  deploy: {replicas: 1}

x-catalog: &catalog ./study/catalog.tsv:/data/catalog.tsv:ro

services:
  site1:
    <<: *site
    volumes: [*catalog, "./study/site1.assoc.txt.gz:/data/site.gz:ro"]
  site2:
    <<: *site
    volumes: [*catalog, "./study/site2.assoc.txt.gz:/data/site.gz:ro"]
  site3:
    <<: *site
    volumes: [*catalog, "./study/site3.assoc.txt.gz:/data/site.gz:ro"]

  node:
    deploy: {replicas: 0}
  center:
    command: fusion-center serve --nodes site1:50051,site2:50051,site3:50051
  client:
    depends_on:
      site1: {condition: service_healthy}
      site2: {condition: service_healthy}
      site3: {condition: service_healthy}
