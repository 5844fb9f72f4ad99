# The simulated fleet. Its layers are the twin service's, so it costs no further space.
ARG PYTHON_IMAGE=python:3.12.12-slim-bookworm
FROM ${PYTHON_IMAGE}
# The compiled code is to run on any processor of this architecture, and not only on the one that builds the image.
ENV NUMBA_CPU_NAME=generic
RUN --mount=type=bind,target=/source \
    PIP_CONSTRAINT=/source/services/constraints.txt PIP_BUILD_CONSTRAINT=/source/services/constraints.txt \
    pip install --no-cache-dir "/source" \
    && roadtwin compile \
    && useradd --uid 10001 --create-home roadtwin && install -d -o roadtwin /data
USER 10001
WORKDIR /data
ENV PYTHONUNBUFFERED=1
ENTRYPOINT ["roadtwin"]
CMD ["fleet", "--repeat"]
