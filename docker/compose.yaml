# Runs a command in the current folder, which is where cases are read and results are written:
#   docker compose -f docker/compose.yaml run --rm --user "$(id -u):$(id -g)" mdfem mdfem run mori2015
name: mdfem

services:
  mdfem:
    image: mdfem
    pull_policy: build  # the name is local: never fetch an image that happens to share it
    build:
      context: ..
      dockerfile: docker/Dockerfile
    platform: linux/amd64  # the only platform of the DOLFINx wheel
    init: true  # passes signals on, and reaps the ranks
    shm_size: 1gb  # ranks talk through /dev/shm, and the default is 64 MB
    stop_grace_period: 1m  # time to write a checkpoint
    volumes:
      - ${PWD}:/data
      - cache:/cache

volumes:
  cache:
