global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [rules.yml]

scrape_configs:
  - job_name: obud
    # Docker's DNS answers a service's name with the address of each of its containers.
    dns_sd_configs:
      - names: [vehicle, baseline]
        type: A
        port: 9747
        refresh_interval: 5s
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: role

  - job_name: obud-authority
    static_configs:
      - targets: [authority:9748]
