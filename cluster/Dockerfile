# One image for the head, the workers and the job. From the repository's root:
#   docker build -f cluster/Dockerfile -t tdn-ray:0.2.0 .
FROM python:3.11-slim

# KubeRay probes a node's health with wget. `ray job submit` needs ray[default].
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /source/
COPY tdn_ray /source/tdn_ray
RUN pip install --no-cache-dir /source "ray[default]==2.61.0" && useradd --uid 1000 --create-home ray
USER ray
WORKDIR /home/ray
ENV RAY_USAGE_STATS_ENABLED=0

# Kernels are compiled for the CPU at hand, so nodes like the builder's start without compiling.
COPY cluster/warm-up /source/
RUN /source/warm-up
CMD ["tdn-ray", "--help"]
