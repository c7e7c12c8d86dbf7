global:
  scrape_interval: 5s

scrape_configs:
  - job_name: router
    static_configs:
      - targets: ["router-a:8701", "router-b:8702"]
  - job_name: broker
    static_configs:
      - targets: ["broker:8700"]
