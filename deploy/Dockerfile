# From the repository's root: docker build --file deploy/Dockerfile --tag chasm-stream .
FROM python:3.11-slim-bookworm AS base
# Numba uses cached code only on the CPU model that it was compiled for. `generic` suits them all.
# Outside a container, /metrics listens on loopback. Inside, the container's network decides who reaches it.
ENV PATH=/opt/venv/bin:$PATH \
    CHASM_METRICS_HOST=0.0.0.0 \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/kernels \
    OPENBLAS_NUM_THREADS=1

FROM base AS build
ARG EXTRAS=registry,console,calendar,exchanges,notify
COPY . /source
RUN python -m venv --without-pip /opt/venv \
    && pip --python /opt/venv/bin/python install --no-cache-dir "/source[$EXTRAS]" \
    && rm -rf /opt/venv/lib/*/site-packages/numba/tests \
    && find /opt/venv/lib/*/site-packages/scipy -name tests -prune -exec rm -rf {} +
RUN NUMBA_CACHE_DIR=/opt/kernels python /source/deploy/compile_kernels.py \
    && cp /source/deploy/entrypoint.sh /opt/entrypoint.sh \
    && chmod -R a+rX /opt

FROM base
COPY --from=build /opt /opt
USER 65532:65532
EXPOSE 9464 9465
ENTRYPOINT ["sh", "/opt/entrypoint.sh"]
CMD ["run"]
