# A worker. Mount its config at /etc/shiftwatch/config.yml, with `web.host: 0.0.0.0` in it.
# The build stage has a compiler, since Faust has no wheel for ARM.
FROM python:3.11.13-bookworm AS build
RUN python -m venv /opt/shiftwatch
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY estimators estimators
COPY agents agents
RUN /opt/shiftwatch/bin/pip install --no-cache-dir ".[msk]"

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/shiftwatch /opt/shiftwatch
# Trackers are compiled on first use. A volume at NUMBA_CACHE_DIR spares later containers that.
ENV PATH=/opt/shiftwatch/bin:$PATH NUMBA_CACHE_DIR=/var/cache/shiftwatch PYTHONUNBUFFERED=1
RUN useradd --uid 10001 shiftwatch && install -d -o shiftwatch /var/cache/shiftwatch
USER 10001
EXPOSE 6066
ENTRYPOINT ["shiftwatch"]
CMD ["run", "/etc/shiftwatch/config.yml"]
