# Put your settings in .env; see .env.example. docs/deployment.md and docs/operations.md give the commands.
x-confined: &confined
  read_only: true
  tmpfs: ["/tmp:size=1g"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # By default, Docker never rotates a log, and the service writes a line for each request.
  logging:
    driver: json-file
    options: {max-size: 20m, max-file: "5"}

x-built: &built
  <<: *confined
  # These images are built here. A public registry's image of the same name would be a stranger's.
  pull_policy: never
  # A container's first process ignores SIGTERM until it has a handler, so a stop during startup would wait and kill.
  init: true
  user: ${CYTORISK_USER:-10001:10001}
  # Lets any user write to the named volumes.
  group_add: ["0"]

x-serving: &serving
  <<: *built
  build:
    context: .
    target: serve
    args: &base
      BASE: ${CYTORISK_BASE:-python:3.15-slim}
  restart: unless-stopped
  # Longer than the service takes to finish its requests after SIGTERM.
  stop_grace_period: 45s
  # Every setting but the host and the port, which apply to `ports`.
  environment:
    CYTORISK_API_KEYS: ${CYTORISK_API_KEYS:-}
    CYTORISK_API_KEYS_FILE: ${CYTORISK_API_KEYS_FILE:-}
    CYTORISK_CORS_ORIGINS: ${CYTORISK_CORS_ORIGINS:-}
    CYTORISK_MAX_BODY_BYTES: ${CYTORISK_MAX_BODY_BYTES:-}
    CYTORISK_MAX_CASES: ${CYTORISK_MAX_CASES:-}
    CYTORISK_MAX_JSON_DEPTH: ${CYTORISK_MAX_JSON_DEPTH:-}
    CYTORISK_MAX_UNPACKED_BYTES: ${CYTORISK_MAX_UNPACKED_BYTES:-}
    CYTORISK_MAX_UPLOADS: ${CYTORISK_MAX_UPLOADS:-}
    CYTORISK_MODEL: ${CYTORISK_MODEL:-}
    CYTORISK_RECORD: ${CYTORISK_RECORD:-}
    CYTORISK_RELOAD: ${CYTORISK_RELOAD:-}
    CYTORISK_REQUEST_TIMEOUT: ${CYTORISK_REQUEST_TIMEOUT:-}
    CYTORISK_ROOT_PATH: ${CYTORISK_ROOT_PATH:-}
    CYTORISK_SSL_CERTFILE: ${CYTORISK_SSL_CERTFILE:-}
    CYTORISK_SSL_KEYFILE: ${CYTORISK_SSL_KEYFILE:-}
    CYTORISK_WORKERS: ${CYTORISK_WORKERS:-}
    PGPASSWORD: ${CYTORISK_DATABASE_PASSWORD:-}
  # Folders and not single files, so that the service sees a file that is renamed into place.
  volumes:
    - ${CYTORISK_MODELS:-models}:/models:ro
    - ${CYTORISK_SECRETS:-secrets}:/secrets:ro
    - records:/records

services:
  cytorisk:
    <<: *serving
    image: cytorisk
    deploy:
      replicas: ${CYTORISK_SINGLE:-1}
    ports:
      - host_ip: ${CYTORISK_HOST:-127.0.0.1}
        published: ${CYTORISK_PORT:-8000}
        target: 8000

  train:
    <<: *built
    profiles: [train]
    image: cytorisk-train
    build:
      context: .
      target: train
      args: *base
    network_mode: none
    volumes:
      - ${CYTORISK_MODELS:-models}:/models

  replica-1: &replica
    <<: *serving
    profiles: [replicas]
    build:
      context: .
      target: serve-postgresql
      args: *base

  replica-2: *replica

  postgresql:
    <<: *confined
    profiles: [postgresql]
    image: postgres:17
    user: postgres
    restart: unless-stopped
    tmpfs: [/tmp]
    environment:
      # The image makes no database while this is empty. postgresql.sql moves it to the service's own role.
      POSTGRES_PASSWORD: ${CYTORISK_DATABASE_PASSWORD:-}
    volumes:
      - postgresql:/var/lib/postgresql/data
      # The socket's folder. Under Podman, a tmpfs here would be writable only by root.
      - /run/postgresql
      - ./deploy/postgresql.sql:/docker-entrypoint-initdb.d/cytorisk.sql:ro

  proxy:
    <<: *confined
    profiles: [replicas]
    image: nginx:stable-alpine
    user: "101:101"
    entrypoint:
      - sh
      - -ec
      - |
        awk '/^nameserver [0-9.]+$$/ { print "resolver", $$2, "valid=1s ipv6=off;"; exit }' /etc/resolv.conf > /tmp/resolver.conf
        exec nginx -c /etc/nginx/nginx.conf -e stderr -g 'daemon off;'
    restart: unless-stopped
    # SIGQUIT lets nginx finish its requests, which can take it 10 s and then 35 s.
    stop_signal: SIGQUIT
    stop_grace_period: 45s
    depends_on: [replica-1, replica-2]
    ports:
      - host_ip: ${CYTORISK_HOST:-127.0.0.1}
        published: ${CYTORISK_PORT:-8080}
        target: 8080
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro

volumes:
  models:
  postgresql:
  records:
  secrets:
