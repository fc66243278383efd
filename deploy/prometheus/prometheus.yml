global:
  scrape_interval: 15s
  scrape_timeout: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# Alerts reach nobody until an Alertmanager of yours is named here.
# alerting:
#   alertmanagers:
#     - static_configs: [{targets: ["alertmanager.example.org:9093"]}]

# A service's name resolves to all of its replicas.
scrape_configs:
  - job_name: api
    dns_sd_configs: [{names: [api], type: A, port: 9464}]
  - job_name: ingest
    dns_sd_configs: [{names: [ingest], type: A, port: 9464}]
