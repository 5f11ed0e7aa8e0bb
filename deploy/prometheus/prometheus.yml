global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: pvedge
    static_configs:
      # One target for each daemon.
      - targets: ["127.0.0.1:9478"]
