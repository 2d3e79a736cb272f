# A scheduler and two workers on one machine. Whoever reaches a scheduler can run code on it, so
# no port is published and the network has no way out.
x-dnorta: &dnorta
  image: dnorta:local
  pull_policy: never
  user: ${DNORTA_USER:?set it to the uid:gid that owns the folder}
  init: true
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  volumes:
    - ${DNORTA_FOLDER:?set it to the absolute path of the workflow's folder}:/data
  environment:
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786

services:
  scheduler:
    <<: *dnorta
    command: [dask, scheduler, --host, scheduler, --dashboard-address, "127.0.0.1:8787"]
    volumes: []

  worker:
    <<: *dnorta
    command: [dask, worker, --nthreads, "2", --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  client:
    <<: *dnorta
    entrypoint: [dnorta]
    depends_on: [scheduler, worker]
    profiles: [client]

networks:
  default:
    internal: true
