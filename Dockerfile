ARG PYTHON_IMAGE=python:3.11-slim
FROM ${PYTHON_IMAGE}

# Extras, such as mqtt.
ARG EXTRAS=
COPY pyproject.toml hatch_build.py README.md /src/
COPY obud /src/obud
RUN python3 -m venv /opt/obud \
    && /opt/obud/bin/pip install --quiet --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}" \
    && install -d -o 10001 -g 10001 -m 700 /data /run/enroll /run/obud

ENV PATH=/opt/obud/bin:$PATH
USER 10001:10001
ENTRYPOINT ["obud"]
