# docker build --target cpu --tag headsmith:cpu .
# docker build --target cuda --tag headsmith:cuda .
#
# PyTorch's CUDA build brings its own libraries, so both start from the same image. The driver comes
# from the host, through NVIDIA's container toolkit.
FROM python:3.11-slim-bookworm AS base
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        libegl1 libgl1 libgomp1 libusb-1.0-0 libx11-6 make tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 headsmith \
    && install --directory --owner headsmith /opt/headsmith /opt/venv /opt/models /opt/models/locks
ENV PATH=/opt/venv/bin:$PATH \
    PIP_NO_CACHE_DIR=1 \
    HEADSMITH_CACHE=/opt/models \
    HF_HOME=/opt/models/hub \
    DO_NOT_TRACK=1 \
    HF_HUB_DISABLE_TELEMETRY=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_UI_STATIC_DIRECTORY=/home/headsmith/ui
USER 10001
WORKDIR /opt/headsmith
COPY --chown=10001 LICENSE Makefile README.md prefect.yaml pyproject.toml ./
COPY --chown=10001 infra infra
COPY --chown=10001 headsmith headsmith
ENTRYPOINT ["tini", "--"]

FROM base AS cuda
RUN make install VENV=/opt/venv CUDA=1 EXTRAS=dask && python infra/fetch_models.py
ENV HF_HUB_OFFLINE=1 NVIDIA_DRIVER_CAPABILITIES=compute,utility
WORKDIR /home/headsmith
CMD ["prefect", "worker", "start", "--pool", "gpu", "--limit", "1", "--install-policy", "never"]

FROM base AS cpu
RUN make install VENV=/opt/venv CUDA=0 EXTRAS=dask && python infra/fetch_models.py
ENV HF_HUB_OFFLINE=1
WORKDIR /home/headsmith
CMD ["prefect", "worker", "start", "--pool", "cpu", "--limit", "2", "--install-policy", "never"]
