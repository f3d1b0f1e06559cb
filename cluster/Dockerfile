# One image for the scheduler, the workers and the client, so that their versions agree.
#
#   docker build -f cluster/Dockerfile -t batchprice .
FROM python:3.11-slim

WORKDIR /opt/batchprice
COPY pyproject.toml README.md workflows/constraints.txt cluster/start.sh ./
COPY batchprice batchprice
RUN pip install --no-cache-dir --constraint constraints.txt ".[all]"

# Kernels are compiled for the processor that they run on, so the cache is filled at run time.
ENV NUMBA_CACHE_DIR=/tmp/numba HOME=/tmp
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["/opt/batchprice/start.sh"]
