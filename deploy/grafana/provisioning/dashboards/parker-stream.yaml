apiVersion: 1
providers:
  - name: parker-stream
    type: file
    options: { path: /var/lib/grafana/dashboards }
