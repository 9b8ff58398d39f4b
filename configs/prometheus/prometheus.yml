global:
  scrape_interval: 10s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]

scrape_configs:
  - job_name: shiftwatch
    # Compose gives the name `worker` one address for each replica. For workers elsewhere, put
    # this in its place:   static_configs: [{targets: ["host-1:6066", "host-2:6066"]}]
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 6066
        refresh_interval: 10s
