# One image for both services. The base needs glibc, bash, and Python 3.11 or later with venv.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/sparsemeans/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib
CMD ["fusion-center", "--help"]

COPY . /source
# If the checkout has a folder of wheels, the build needs no package index.
# A read-only container cannot cache bytecode. pip would compile on one core, libraries' tests too.
RUN if [ -d /source/wheels ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheels; fi \
    && python3 -m venv /opt/sparsemeans \
    && /opt/sparsemeans/bin/pip install --no-cache-dir --no-compile /source \
    && python3 -m compileall -q -j 0 -x /tests/ /opt/sparsemeans/lib

# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
