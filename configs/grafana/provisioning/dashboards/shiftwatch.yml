apiVersion: 1
providers:
  - name: shiftwatch
    folder: Shiftwatch
    type: file
    options:
      path: /etc/grafana/dashboards
