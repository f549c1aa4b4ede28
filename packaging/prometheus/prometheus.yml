# A whole Prometheus configuration for one agent on the same host.
global:
  scrape_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: ovs-lru-agent
    static_configs:
      - targets: ["127.0.0.1:9478"]
