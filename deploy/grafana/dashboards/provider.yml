apiVersion: 1
providers:
  - { name: sparsetap, type: file, options: { path: /etc/grafana/provisioning/dashboards } }
