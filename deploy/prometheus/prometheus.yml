global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard go by this job name. List every node. Outside Compose: 127.0.0.1:9883
  - job_name: geofenced
    static_configs:
      - targets: ["geofenced:9883"]
