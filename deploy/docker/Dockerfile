# From the top of the checkout: docker build -f deploy/docker/Dockerfile -t metropace .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY requirements/runtime.txt requirements/
RUN python -m venv /opt/metropace \
    && /opt/metropace/bin/pip install --no-cache-dir --no-deps -r requirements/runtime.txt
COPY . .
RUN /opt/metropace/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /var/lib/metropace --shell /usr/sbin/nologin metropace \
    && install -d -o metropace -g metropace -m 0700 /var/lib/metropace /var/cache/metropace
COPY --from=build /opt/metropace /opt/metropace
ENV PATH=/opt/metropace/bin:$PATH XDG_STATE_HOME=/var/lib NUMBA_CACHE_DIR=/var/cache/metropace
USER 10001:10001
WORKDIR /var/lib/metropace
# Compiles the physics and the planner. Another kind of processor compiles them again at its first start.
RUN metropace simulate sao-paulo-line4 --controller full --duration 600
VOLUME ["/var/lib/metropace", "/var/cache/metropace"]
EXPOSE 9464
ENTRYPOINT ["metropace"]
CMD ["run", "/etc/metropace/site"]
