apiVersion: 1
providers:
  - name: geofenced
    type: file
    options:
      path: /etc/grafana/dashboards
