# A worker. Mount its config at /etc/shiftwatch/config.yml, with `web.host: 0.0.0.0` in it.
# The build stage has a compiler, since Faust has no wheel for ARM.
FROM python:3.11.13-bookworm AS build
RUN python -m venv /opt/shiftwatch
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY estimators estimators
COPY agents agents
RUN /opt/shiftwatch/bin/pip install --no-cache-dir ".[msk]"
# The kernels, for any processor with these features. On one without them, a worker compiles.
RUN case "$(uname -m)" in \
      x86_64) features=+avx2,+bmi,+bmi2,+crc32,+fma,+lzcnt,+popcnt ;; \
      aarch64) features=+crc ;; \
    esac; \
    NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES="$features" NUMBA_CACHE_DIR=/opt/shiftwatch/kernels \
    /opt/shiftwatch/bin/python -m shiftwatch_agents.worker.lifecycle.compile_all

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/shiftwatch /opt/shiftwatch
ENV PATH=/opt/shiftwatch/bin:$PATH NUMBA_CACHE_DIR=/opt/shiftwatch/kernels PYTHONUNBUFFERED=1
RUN useradd --uid 10001 shiftwatch
USER 10001
EXPOSE 6066
ENTRYPOINT ["shiftwatch"]
CMD ["run", "/etc/shiftwatch/config.yml"]
