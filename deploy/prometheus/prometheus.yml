global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  # One job for each line, with a name that starts with "metropace". A standby is a second target of it.
  - job_name: metropace
    static_configs:
      - targets: ["127.0.0.1:9464"]
    # For a daemon with security = "encrypted":
    # scheme: https
    # tls_config: {ca_file: metropace.pem, server_name: DAEMON_HOST_NAME}
    # authorization: {credentials_file: viewer.token}
