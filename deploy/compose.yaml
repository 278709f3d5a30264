# geofenced with Mosquitto, Prometheus and Grafana. docs/operations.md says how to start it.
# Every port is published on loopback only.

services:
  geofenced:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    image: geofenced
    command: [run, --config, /etc/geofenced/geofenced.toml]
    environment:
      GEOFENCED__HTTP__TOKEN: ${GEOFENCED_TOKEN:?set GEOFENCED_TOKEN to the token for the map and the API}
    ports: ["127.0.0.1:9883:9883"]
    volumes:
      # The folder and not the file, so that a reload sees a file that an editor has replaced.
      - ./compose:/etc/geofenced:ro
      - geofenced:/var/lib/geofenced
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    depends_on: [mosquitto]
    restart: unless-stopped

  mosquitto:
    image: eclipse-mosquitto:2.0
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.2.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD to the password of Grafana's admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/geofenced.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/geofenced.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/geofenced.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/geofenced.json:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  geofenced:
  mosquitto:
  prometheus:
  grafana:
