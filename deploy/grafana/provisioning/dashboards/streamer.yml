apiVersion: 1
providers:
  - name: realized-streamer
    type: file
    folder: Realized streamer
    options:
      path: /etc/grafana/dashboards
