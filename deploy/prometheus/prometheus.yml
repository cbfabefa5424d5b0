global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: sparsetap
    static_configs:
      - targets: ["sparsetap:8750"]
  # Each instance reports the streams that it runs. These are down unless the cluster profile is up.
  - job_name: sparsetap-cluster
    static_configs:
      - targets: ["instance-1:8750", "instance-2:8750", "instance-3:8750"]
