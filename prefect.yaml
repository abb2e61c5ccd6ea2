# The deployments. `make up` registers them, and docs/operations.md describes them.
# SERVICE_ROOT, a folder or an s3:// URL, and HEADSMITH_STORE are read as they are registered.
name: headsmith

# Workers have headsmith installed, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  job: &job
    env:
      HEADSMITH_STORE: "{{ $HEADSMITH_STORE }}"
      PREFECT_LOGGING_EXTRA_LOGGERS: headsmith
      DO_NOT_TRACK: "1"
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
  cpu: &cpu
    name: cpu
    job_variables: *job
  gpu: &gpu
    name: gpu
    job_variables: *job

deployments:
  - name: nightly
    description: The next version of the dataset, if a scan has changed.
    entrypoint: headsmith.flows.dataset.dataset_flow
    work_pool: *cpu
    parameters:
      source: "{{ $SERVICE_ROOT }}/scans"
      out: "{{ $SERVICE_ROOT }}/dataset"
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE

  - name: uploads
    description: Heads from each photo folder that has finished arriving.
    entrypoint: headsmith.flows.sweep.sweep_flow
    work_pool: *cpu
    parameters:
      uploads: "{{ $SERVICE_ROOT }}/uploads"
      out: "{{ $SERVICE_ROOT }}/heads"
      quiet_minutes: 10
    schedules:
      - cron: "*/10 * * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW

  - name: photos
    description: Heads from the photos in any folder or bucket.
    entrypoint: headsmith.flows.photos.photos_flow
    work_pool: *cpu

  - name: synth
    description: Labelled pictures of synthetic faces.
    entrypoint: headsmith.flows.synth.synth_flow
    work_pool: *cpu
    parameters:
      count: 1000
      seed: 0
      out: "{{ $SERVICE_ROOT }}/synth"
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE

  - name: retrain
    description: Trains a model, and promotes it if it is better. A new dataset version starts it.
    entrypoint: headsmith.flows.retrain.retrain_flow
    work_pool: *gpu
    parameters:
      kind: head
      preset: cpu
      source: "{{ $SERVICE_ROOT }}/dataset"
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE
    triggers:
      - name: retrain-on-a-new-dataset-version
        type: event
        expect:
          - headsmith.dataset.published
        match:
          prefect.resource.id: headsmith.dataset.*
        # In the store that built the version, so that a trial elsewhere promotes nothing here.
        parameters:
          source: "{{ event.payload.dataset }}"
          settings:
            store: "{{ event.payload.store }}"
