global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: sparsetap
    static_configs:
      - targets: ["sparsetap:8750"]
