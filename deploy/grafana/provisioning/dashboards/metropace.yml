apiVersion: 1
providers:
  - name: metropace
    folder: metropace
    type: file
    options:
      path: /etc/grafana/dashboards/metropace
