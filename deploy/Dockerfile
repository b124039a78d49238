# One image for the scheduler, the workers and the command. From the project's folder:
#   docker build --file deploy/Dockerfile --tag bigsar:local .
FROM python:3.12-slim

# dask supplies the parallelism, so every library keeps to one thread. Its profiler would interrupt the kernels.
ENV OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MKL_NUM_THREADS=1 \
    NUMBA_NUM_THREADS=1 \
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False \
    NUMBA_CACHE_DIR=/tmp/numba \
    HOME=/tmp

COPY pyproject.toml README.md /source/
COPY bigsar /source/bigsar
# rasterio's wheels bring GDAL, but for this one library.
# hadolint ignore=DL3008,DL3013
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 && rm -r /var/lib/apt/lists/* \
    && pip install --no-cache-dir "/source[all]" && rm -r /source && useradd --uid 1000 --no-create-home bigsar

USER 1000:1000
WORKDIR /data
CMD ["bigsar", "--help"]
