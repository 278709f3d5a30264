# From the repository's root: docker build -f deploy/Dockerfile -t geofenced .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin geofenced

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 -m 0700 /var/lib/geofenced
COPY --from=build /source/target/release/geofenced /usr/local/bin/geofenced

# This is beyond loopback, so the daemon starts only with a token, or with http.allow_anonymous.
ENV GEOFENCED__HTTP__LISTEN=0.0.0.0:9883 \
    GEOFENCED__STATE_DIR=/var/lib/geofenced
USER 10001:10001
WORKDIR /var/lib/geofenced
VOLUME /var/lib/geofenced
EXPOSE 9883
HEALTHCHECK --interval=15s --timeout=5s --start-period=1m CMD ["curl", "-fsS", "http://127.0.0.1:9883/readyz"]
ENTRYPOINT ["geofenced"]
CMD ["run"]
