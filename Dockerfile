# For amd64 and aarch64. LiteRT has no wheel for Alpine, the add-ons' usual base.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3-venv tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --user-group --home-dir /data pvedge \
    && install -d -o pvedge -g pvedge /data

COPY pyproject.toml README.md /source/
COPY pvedge /source/pvedge
RUN python3 -m venv /opt/pvedge && /opt/pvedge/bin/pip install --no-cache-dir /source && rm -rf /source

# A container's host name changes, and would be a new MQTT session each time.
ENV PATH=/opt/pvedge/bin:$PATH PVEDGE_NAME=pvedge PVEDGE_HTTP__HOST=0.0.0.0 PVEDGE_STATE_DIR=/data
VOLUME /data
EXPOSE 9478
# The start may include importing years of history.
HEALTHCHECK --interval=60s --start-period=30m \
    CMD ["python3", "-c", "import urllib.request as it; it.urlopen('http://127.0.0.1:9478/healthz', timeout=20)"]
# It starts as root, since the Supervisor's /data is root's, and then becomes the user pvedge.
CMD ["pvedge", "container"]
