global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# Give each deployment a job of its own whose name starts with "parker": alerts and dashboards group by job.
scrape_configs:
  - job_name: parker-stream
    static_configs:
      - targets: ["parker:9464"]
