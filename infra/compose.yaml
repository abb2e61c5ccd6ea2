# The service on one machine. It needs four secrets in infra/.env: see docs/operations.md.
#
#   docker compose --file infra/compose.yaml --profile cpu up --build --detach
#
# With `--profile cuda` instead, the `gpu` pool's worker gets a GPU.
name: headsmith

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set S3_ACCESS_KEY in infra/.env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set S3_SECRET_KEY in infra/.env}

x-client-environment: &client-environment
  <<: *s3-keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set PREFECT_PASSWORD in infra/.env}
  SERVICE_ROOT: s3://headsmith
  HEADSMITH_STORE: s3://headsmith/store

x-image: &image
  image: headsmith:cpu
  build:
    context: ..
    target: cpu
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-worker: &worker
  <<: *image
  environment: *client-environment
  restart: unless-stopped
  # The inner network has no way out, so that no face can leave by it.
  networks: [inner]
  # Shared, so that the limit on tasks per GPU holds among containers.
  volumes: ["locks:/opt/models/locks"]
  shm_size: 1gb
  depends_on:
    register:
      condition: service_completed_successfully

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in infra/.env}
    networks: [inner]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 30

  s3:
    image: chrislusf/seaweedfs:4.18
    restart: unless-stopped
    # Only the S3 gateway asks for credentials, so nothing else listens outside the container.
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port.iceberg=0
    environment: *s3-keys
    networks: [inner, host-facing]
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["s3:/data"]
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=/dev/null, "http://127.0.0.1:8333/status"]
      interval: 5s
      retries: 30

  prefect:
    <<: *image
    restart: unless-stopped
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?set PREFECT_PASSWORD in infra/.env}
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in infra/.env}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
    networks: [inner, host-facing]
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as web; web.urlopen("http://127.0.0.1:4200/api/health")
      interval: 10s
      retries: 30

  register:
    <<: *image
    command:
      - sh
      - -c
      - >-
        python -c 'import s3fs; s3fs.S3FileSystem().makedirs("headsmith", exist_ok=True)'
        && python /opt/headsmith/infra/service.py register
    environment: *client-environment
    networks: [inner]
    depends_on:
      prefect:
        condition: service_healthy
      s3:
        condition: service_healthy

  worker-cpu:
    <<: *worker

  worker-gpu-on-cpu:
    <<: *worker
    profiles: [cpu]
    command: [prefect, worker, start, --pool, gpu, --limit, "1", --install-policy, never]

  worker-gpu:
    <<: *worker
    profiles: [cuda]
    image: headsmith:cuda
    build:
      context: ..
      target: cuda
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

networks:
  inner:
    internal: true
  host-facing:

volumes:
  locks:
  postgres:
  s3:
