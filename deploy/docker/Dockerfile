# From the repository's root: docker build -f deploy/docker/Dockerfile -t dnorta:local .
FROM python:3.11-slim

COPY . /src
RUN python -m pip install --no-cache-dir "/src[s3]"
RUN useradd --uid 1000 --no-create-home dnorta && install -d -o dnorta /data

# Kernels are compiled on first use, for the CPU that runs them. Only /tmp need be writable.
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
USER 1000
WORKDIR /data
CMD ["dnorta", "--help"]
