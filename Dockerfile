ARG PYTHON_IMAGE=python:3.11-slim
FROM ${PYTHON_IMAGE}

# Extras besides the authority's, such as mqtt.
ARG EXTRAS=
# 1 builds the compiled core.
ARG OBUD_COMPILE=
COPY pyproject.toml hatch_build.py README.md /src/
COPY obud /src/obud
RUN if [ "$OBUD_COMPILE" = 1 ] && ! command -v gcc; then \
        apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev; \
    fi
# Of pycrate's 250 MB of schemas, obud uses only the ITS ones.
RUN python3 -m venv /opt/obud \
    && /opt/obud/bin/pip install --quiet --no-cache-dir --no-compile "/src[authority${EXTRAS:+,$EXTRAS}]" \
    && find /opt/obud -path '*/pycrate_*dir/*' -type f ! -name 'ITS*.py' ! -name __init__.py -delete \
    && /opt/obud/bin/python -m compileall -q /opt/obud/lib \
    && install -d -o 10001 -g 10001 -m 700 /data /run/enroll /run/obud \
    && install -d -m 777 /run/lab

ENV PATH=/opt/obud/bin:$PATH
USER 10001:10001
ENTRYPOINT ["obud"]
