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
    relabel_configs: &role
      - source_labels: [__meta_dns_name]
        target_label: role
    # An address changes when a container is made anew. The vehicle's name does not.
    metric_relabel_configs: &by-name
      - source_labels: [__name__, instance]
        regex: obud_name_info;(.+)
        target_label: address
      - source_labels: [vehicle]
        regex: (.+)
        target_label: instance

  # A scenario's daemons, and the lab's own series. These end with each run, and so are never down.
  - job_name: obud-lab
    dns_sd_configs:
      - names: [car, lab]
        type: A
        port: 9747
        refresh_interval: 2s
    relabel_configs: *role
    metric_relabel_configs: *by-name

  - job_name: obud-authority
    static_configs:
      - targets: [authority:9748]
