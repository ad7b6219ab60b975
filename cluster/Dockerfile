# One image for a Ray head and its workers. From the repository's root:
#   docker build -f cluster/Dockerfile -t mshub-dist:0.2.0 .
# Add --build-arg EXTRAS='[gurobi]' for Gurobi.
FROM python:3.11-slim-bookworm

# KubeRay's health probes call wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 mshub

ARG EXTRAS=""
# The one that rayjob.yaml names, and the same in every build, as all nodes must agree.
ARG RAY_VERSION=2.61.0
COPY pyproject.toml README.md LICENSE /src/
COPY mshub_dist /src/mshub_dist
RUN pip install --no-cache-dir "/src${EXTRAS}" "ray[default]==${RAY_VERSION}"
COPY cluster/solve-or-resume.sh /usr/local/bin/solve-or-resume

USER 1000
WORKDIR /home/mshub
ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
CMD ["mshub", "--help"]
