# Three daemons on three NATS servers, on one host, to try failover. See docs/cluster.md.
#
#   GEOFENCED_TOKEN=... docker compose -f deploy/cluster/compose.yaml up --build
#
# The maps are on ports 9883 to 9885. Every port is published on loopback only.

x-nats: &nats
  image: nats:2.12
  restart: unless-stopped

services:
  geofenced:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    image: geofenced
    command: [run, --config, /etc/geofenced/geofenced.toml]
    deploy:
      replicas: 3
    environment:
      GEOFENCED__HTTP__TOKEN: ${GEOFENCED_TOKEN:?set GEOFENCED_TOKEN to the token for the map and the API}
    ports: ["127.0.0.1:9883-9885:9883"]
    volumes:
      - ./geofenced.toml:/etc/geofenced/geofenced.toml:ro
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    depends_on: [mosquitto, nats-1, nats-2, nats-3]
    restart: unless-stopped

  mosquitto:
    image: eclipse-mosquitto:2.0
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./../compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    restart: unless-stopped

  nats-1:
    <<: *nats
    command: [--config, /etc/nats/cluster.conf, --name, nats-1]
    volumes:
      - ./nats.conf:/etc/nats/cluster.conf:ro
      - nats-1:/data

  nats-2:
    <<: *nats
    command: [--config, /etc/nats/cluster.conf, --name, nats-2]
    volumes:
      - ./nats.conf:/etc/nats/cluster.conf:ro
      - nats-2:/data

  nats-3:
    <<: *nats
    command: [--config, /etc/nats/cluster.conf, --name, nats-3]
    volumes:
      - ./nats.conf:/etc/nats/cluster.conf:ro
      - nats-3:/data

volumes:
  mosquitto:
  nats-1:
  nats-2:
  nats-3:
