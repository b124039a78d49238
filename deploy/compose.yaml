# A cluster on one machine. No port is published, so it cannot be reached from another.
#   export BIGSAR_FOLDER=/path/to/scenes
#   docker compose --file deploy/compose.yaml up --detach --build --scale worker=4
#   docker compose --file deploy/compose.yaml run --rm bigsar focus raw.zarr image.zarr --scheduler tcp://scheduler:8786
name: bigsar

x-container: &container
  image: bigsar:local
  # The owner of BIGSAR_FOLDER.
  user: ${BIGSAR_USER:-1000:1000}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-data: &data
  volumes: ["${BIGSAR_FOLDER:?name the folder that holds the scenes}:/data"]
  # Passed on from the shell, where they are set.
  environment:
    - AWS_ACCESS_KEY_ID
    - AWS_SECRET_ACCESS_KEY
    - AWS_SESSION_TOKEN
    - AWS_REGION
    - AWS_ENDPOINT_URL
    - GOOGLE_APPLICATION_CREDENTIALS
    - AZURE_STORAGE_CONNECTION_STRING

services:
  scheduler:
    <<: *container
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    restart: unless-stopped

  worker:
    <<: [*container, *data]
    command:
      [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GB,
       --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    restart: unless-stopped
    deploy:
      replicas: 2
      resources:
        limits: {cpus: "1", memory: 4300M}

  bigsar:
    <<: [*container, *data]
    entrypoint: [bigsar]
    depends_on: [worker]
    profiles: [command]
