# Conure in a container, with `conure gateway` on the host for its commands. See docs/install.md.
services:
  conure:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # The owner of the folder below, whose files nobody else can read.
    user: "${CONURE_UID:-1000}:${CONURE_GID:-1000}"
    volumes:
      - "${CONURE_HOME:?Set CONURE_HOME to the folder that conure init filled}:/conure"
    environment:
      CONURE_GATEWAY__URL: http://host.docker.internal:9842
    extra_hosts:
      - host.docker.internal:host-gateway
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 45s
    restart: unless-stopped
