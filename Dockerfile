# Both bases need the same Python at the same path. With no network, BUILDER must also hold g++,
# and WHEELHOUSE names the folder of wheels in the build context: see infra/deploy/with_engine.sh.
ARG BASE=python:3.11-slim-bookworm
ARG BUILDER=python:3.11-slim-bookworm

FROM ${BUILDER} AS builder
ARG WHEELHOUSE=
RUN command -v g++ || (apt-get update && apt-get install -y --no-install-recommends g++)
WORKDIR /source
# The pattern matches nothing where there is no wheelhouse.
COPY constraints.txt pyproject.toml wheelhous[e] /inputs/
ENV VIRTUAL_ENV=/opt/qproxip UV_NO_CACHE=1 UV_CONSTRAINT=/inputs/constraints.txt \
    UV_BUILD_CONSTRAINT=/inputs/constraints.txt
RUN python3 -m venv /opt/tools && python3 -m venv --without-pip /opt/qproxip \
    && /opt/tools/bin/pip install --quiet --constraint /inputs/constraints.txt \
        ${WHEELHOUSE:+--no-index --find-links /inputs} uv \
    && if [ -n "$WHEELHOUSE" ]; then echo --no-index --find-links /inputs; \
       else echo --torch-backend cpu; fi > /inputs/sources
RUN /opt/tools/bin/uv pip install --quiet --compile-bytecode $(cat /inputs/sources) \
        --requirements /inputs/pyproject.toml --extra train --extra serve --extra vertex --extra s3 \
    && rm -r /opt/qproxip/lib/*/site-packages/torch/include /opt/qproxip/lib/*/site-packages/torch/test
COPY CMakeLists.txt LICENSE NOTICE README.md pyproject.toml ./
COPY solver solver
COPY services services
COPY serving serving
COPY training training
RUN /opt/tools/bin/uv pip install --quiet --compile-bytecode $(cat /inputs/sources) \
        --no-deps --prefix /project .

FROM ${BASE}
# Ray asks cloud metadata addresses at start-up unless its home holds that YAML file.
RUN useradd --create-home --uid 1000 qproxip \
    && install -d -o qproxip /data /secrets \
    && echo '{}' > /home/qproxip/ray_bootstrap_config.yaml
# KubeRay starts Ray in a login shell, which sets a PATH of its own.
RUN echo 'export PATH=/opt/qproxip/bin:$PATH' > /etc/profile.d/qproxip.sh
COPY --from=builder /opt/qproxip /opt/qproxip
COPY --from=builder /project /opt/qproxip
COPY infra/deploy/entrypoint.sh /usr/local/bin/qproxip-role
ENV PATH=/opt/qproxip/bin:/usr/local/bin:/usr/bin:/bin QPROXIP_HOME=/data PYTHONUNBUFFERED=1 \
    RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI= \
    RAY_SERVE_RUN_USER_CODE_IN_SEPARATE_THREAD=0 RAY_SERVE_RUN_ROUTER_IN_SEPARATE_LOOP=0 \
    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 1000
WORKDIR /data
CMD ["qproxip", "--help"]
