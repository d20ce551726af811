FROM python:3.11-slim AS build
WORKDIR /source
RUN python -m venv /opt/priorcast
COPY requirements/run.txt requirements/
RUN /opt/priorcast/bin/pip install --no-cache-dir --no-deps -r requirements/run.txt
COPY pyproject.toml README.md LICENSE ./
COPY src src
RUN /opt/priorcast/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
ENV PATH=/opt/priorcast/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    PRIORCAST_CACHE_DIR=/var/cache/priorcast \
    PRIORCAST_DATA_DIR=/data
RUN useradd --uid 10001 --create-home priorcast \
    && install -d -o priorcast -g priorcast /data /var/cache/priorcast
COPY --from=build /opt/priorcast /opt/priorcast
USER 10001
WORKDIR /data
RUN ["priorcast", "compile"]
VOLUME /data
EXPOSE 8000
# Kernels are compiled for the builder's CPU. On another kind, a start compiles them again.
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["priorcast"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
