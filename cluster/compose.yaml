# A scheduler and workers on one Docker host. No port is published.
#
#   cluster/make_certificates.sh ~/batchprice-tls
#   export CERTIFICATES=~/batchprice-tls DATA=$PWD OWNER=$(id -u):$(id -g)
#   docker compose -f cluster/compose.yaml up --build --detach --scale worker=4
#   docker compose -f cluster/compose.yaml run --rm client \
#       run workflows/grids/heston_surface.toml --store run.zarr --scheduler tls://scheduler:8786
name: batchprice

x-common: &common
  image: batchprice
  init: true
  # The keys can be read only by their owner.
  user: ${OWNER:-1000:1000}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  scheduler:
    <<: *common
    build:
      context: ..
      dockerfile: cluster/Dockerfile
    command: [scheduler, /run/secrets]
    secrets: [ca.pem, scheduler.pem, scheduler.key]
    restart: unless-stopped

  worker:
    <<: *common
    command: [workers, /run/secrets, "tls://scheduler:8786", --nworkers, "1"]
    secrets: [ca.pem, worker.pem, worker.key]
    volumes: ["scratch:/tmp"]
    depends_on: [scheduler]
    pull_policy: never
    restart: unless-stopped
    deploy:
      replicas: 2

  client:
    <<: *common
    profiles: [client]
    entrypoint: [/opt/batchprice/start.sh, client, /run/secrets, batchprice]
    secrets: [ca.pem, client.pem, client.key]
    volumes: ["${DATA:?Set DATA to the folder of your grids and stores}:/data"]
    depends_on: [scheduler]
    pull_policy: never

volumes:
  # The workers share it, so that each kernel is compiled once.
  scratch:

secrets:
  ca.pem: { file: "${CERTIFICATES:?Set CERTIFICATES to a folder from make_certificates.sh}/ca.pem" }
  scheduler.pem: { file: "${CERTIFICATES}/scheduler.pem" }
  scheduler.key: { file: "${CERTIFICATES}/scheduler.key" }
  worker.pem: { file: "${CERTIFICATES}/worker.pem" }
  worker.key: { file: "${CERTIFICATES}/worker.key" }
  client.pem: { file: "${CERTIFICATES}/client.pem" }
  client.key: { file: "${CERTIFICATES}/client.key" }
