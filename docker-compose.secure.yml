# The same two containers with security on. docs/security.md has the steps that follow.
#   docker compose -f docker-compose.yml -f docker-compose.secure.yml up --detach

services:
  node:
    command: vrb-node run
    environment:
      VRB_WEB: https://0.0.0.0:8480
