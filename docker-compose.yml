# docs/deployment.md explains each service and each variable.
x-service: &service
  image: ${QPROXIP_IMAGE:-qproxip:local}
  init: true
  restart: unless-stopped
  shm_size: 1gb
  volumes: ["secrets:/secrets:ro", "cache:/data"]

x-environment: &environment
  MLFLOW_TRACKING_URI: http://mlflow:5000
  QPROXIP_REDIS_URL: redis://redis:6379
  # In the volume `cache`, which every service but MLflow shares.
  QPROXIP_FILES_URL: ${QPROXIP_FILES_URL:-/data}
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN_PATH: /secrets/ray-token

# A name with no value is taken from the shell, or from .env.
x-limits: &limits
  QPROXIP_LEARN:
  QPROXIP_MAX_BODY_BYTES:
  QPROXIP_MAX_UNPACKED_BYTES:
  QPROXIP_MAX_NESTING:
  QPROXIP_MAX_DIMENSION:
  QPROXIP_MAX_FACTOR_BYTES:
  QPROXIP_MAX_SOLVE_SECONDS:
  QPROXIP_MAX_JOB_BYTES:
  QPROXIP_MAX_JOB_SECONDS:
  QPROXIP_JOB_CORES:
  QPROXIP_JOB_MEMORY_BYTES:
  QPROXIP_MAX_BATCH:
  QPROXIP_MAX_PENDING:
  QPROXIP_MAX_JOBS:
  QPROXIP_MAX_SILENCE_SECONDS:
  QPROXIP_REQUEST_MEMORY_BYTES:
  QPROXIP_MAX_THREADS:
  QPROXIP_SOLVER_THREADS:
  QPROXIP_JOB_ATTEMPTS:
  QPROXIP_JOB_LEASE_SECONDS:
  QPROXIP_JOB_KEEP_SECONDS:
  QPROXIP_DRAIN_SECONDS:
  QPROXIP_MAX_STORED:
  QPROXIP_MAX_STORED_BYTES:
  QPROXIP_MAX_STORED_NPZ_BYTES:
  QPROXIP_STORED_KEEP_SECONDS:
  QPROXIP_MAX_CACHED_BYTES:
  QPROXIP_MAX_FAMILIES:
  QPROXIP_MAX_FAMILY_PROBLEMS:
  QPROXIP_MAX_FAMILY_BYTES:
  QPROXIP_FAMILY_KEEP_SECONDS:
  QPROXIP_LEARN_AFTER:
  QPROXIP_TUNE_MINUTES:
  QPROXIP_KEEP_VERSIONS:
  QPROXIP_ALLOWED_HOSTS:
  QPROXIP_MLFLOW_URL: ${QPROXIP_MLFLOW_URL:-http://127.0.0.1:5000}

# For an object store at QPROXIP_FILES_URL.
x-object-store: &object-store
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:

x-check: &check
  interval: 5s
  timeout: 10s
  retries: 6
  start_period: 180s

services:
  token:
    <<: *service
    build:
      context: .
      args:
        BASE: ${QPROXIP_BASE:-python:3.11-slim-bookworm}
        BUILDER: ${QPROXIP_BUILDER:-python:3.11-slim-bookworm}
        WHEELHOUSE: ${QPROXIP_WHEELHOUSE:-}
    command: [qproxip-role, token]
    restart: "no"
    environment: *environment
    volumes: ["secrets:/secrets"]

  redis:
    image: ${QPROXIP_REDIS_IMAGE:-redis:7.2}
    # Every write reaches the disk before it is answered, so an accepted job is never lost.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --dir, /data, --protected-mode, "no"]
    restart: unless-stopped
    volumes: ["redis:/data"]
    healthcheck:
      <<: *check
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  mlflow:
    <<: *service
    command: [qproxip-role, mlflow]
    environment:
      MLFLOW_SERVER_ALLOWED_HOSTS: "mlflow:5000,localhost:*,127.0.0.1:*"
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:${MLFLOW_PORT:-5000}:5000"]
    volumes: ["mlflow:/data"]
    depends_on:
      token: {condition: service_completed_successfully}
    healthcheck:
      <<: *check
      test: [CMD, qproxip-role, check, "http://127.0.0.1:5000/health"]

  ray-head:
    <<: *service
    command: [qproxip-role, head]
    environment: *environment
    # Ray Serve's proxy runs on the head, so the API's port is published here.
    ports: ["127.0.0.1:${QPROXIP_PORT:-8000}:8000", "127.0.0.1:${DASHBOARD_PORT:-8265}:8265"]
    depends_on:
      token: {condition: service_completed_successfully}
    healthcheck:
      <<: *check
      test: [CMD, qproxip-role, check, "http://127.0.0.1:8265/api/gcs_healthz"]

  ray-worker:
    <<: *service
    command: [qproxip-role, worker]
    scale: 2
    environment:
      <<: *environment
      WORKER_CPUS: ${WORKER_CPUS:-2}
      WORKER_MEMORY_BYTES:
    depends_on:
      ray-head: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, qproxip-role, check, "http://127.0.0.1:52365/api/local_raylet_healthz"]

  serve:
    <<: *service
    command: [qproxip-role, serve]
    # Running solves may take max_solve_seconds to drain.
    stop_grace_period: 140s
    # It passes the key, the limits and the object store's variables on to the replicas and the jobs.
    environment:
      <<: [*environment, *limits, *object-store]
      MIN_REPLICAS: ${MIN_REPLICAS:-2}
      MAX_REPLICAS: ${MAX_REPLICAS:-4}
      QPROXIP_API_KEY:
    depends_on:
      mlflow: {condition: service_healthy}
      ray-worker: {condition: service_healthy}
      redis: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, qproxip-role, check, "http://ray-head:8000/readyz"]

  # It sleeps unless QPROXIP_LEARN is set.
  learner:
    <<: *service
    command: [qproxip-role, learner]
    stop_grace_period: 40s
    environment:
      <<: [*environment, *limits]
    depends_on:
      serve: {condition: service_healthy}

  trainer:
    <<: *service
    command: [qproxip-role, trainer]
    restart: "no"
    stop_grace_period: 60s
    environment:
      <<: *environment
      TRAIN_OPTIONS: ${TRAIN_OPTIONS:---from champion --runners 2 --steps 300000 --exploration 0.15}
      EVALUATE_COUNT: ${EVALUATE_COUNT:-200}
      GATE_COUNT: ${GATE_COUNT:-500}
    depends_on:
      serve: {condition: service_healthy}

volumes:
  cache:
  mlflow:
  redis:
  secrets:
