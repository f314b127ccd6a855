# Severities are the ranks of the daemon's alarms. Neither a standby nor shadow mode raises an alert.
groups:
  - name: metropace
    rules:
      - alert: MetropaceDown
        expr: up{job=~"metropace.*"} == 0
        for: 1m
        labels: {severity: high}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          runbook: Read `journalctl -u metropace`. If it runs, check the certificate and token that Prometheus uses.

      - alert: MetropaceNoLeader
        expr: max by (job) (metropace_leader) == 0 or max by (job) (up{job=~"metropace.*"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No daemon of {{ $labels.job }} leads"
          runbook: Tell the control room that trains follow the ATS alone. Start a daemon, or restore etcd.

      - alert: MetropaceTwoSenders
        expr: sum by (job) (metropace_live) > 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Two daemons of {{ $labels.job }} send commands"
          runbook: Stop one, then give both the same `[standby]` table.

      - alert: MetropaceNotSending
        expr: >-
          metropace_mode{mode="live"} == 1
          and on (job, instance) metropace_leader == 1
          and on (job, instance) metropace_live == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is live and leads, but sends nothing"
          runbook: Free space for the journal, or replace its disk.

      - alert: MetropaceCycleStopped
        expr: rate(metropace_cycle_seconds_count[2m]) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} finishes no cycle"
          runbook: Restart the daemon, and report it with the log.

      - alert: MetropaceCycleFailing
        expr: increase(metropace_cycle_failures_total[5m]) > 0
        labels: {severity: high}
        annotations:
          summary: "Cycles of {{ $labels.instance }} end in errors"
          runbook: Report `cycle failed` from the log, with the journal. After an upgrade, roll back.

      - alert: MetropaceOverruns
        expr: rate(metropace_cycle_overruns_total[5m]) / rate(metropace_cycle_seconds_count[5m]) > 0.05
        for: 5m
        labels: {severity: high}
        annotations:
          summary: "Over 5% of the cycles of {{ $labels.instance }} are late"
          runbook: Find what else uses the processor.

      - alert: MetropaceCriticalAlarm
        expr: metropace_alarms_standing{rank="critical"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a critical alarm"
          runbook: Run `metropace operate status`, and look the alarm up in docs/reference/alarms.md.

      - alert: MetropaceHighAlarm
        expr: metropace_alarms_standing{rank="high"} > 0
        for: 5m
        labels: {severity: high}
        annotations:
          summary: "{{ $labels.instance }} has a high alarm"
          runbook: Run `metropace operate status`, and look the alarm up in docs/reference/alarms.md.

      - alert: MetropaceLinkDown
        expr: metropace_link_up{link!="ats"} == 0
        for: 2m
        labels: {severity: low}
        annotations:
          summary: "{{ $labels.instance }} has lost {{ $labels.link }}"
          runbook: Read `link down` in the log, and run `metropace probe`.

      - alert: MetropaceLinkStale
        expr: metropace_link_age_seconds > 30 and metropace_link_up == 1
        for: 2m
        labels: {severity: low}
        annotations:
          summary: "{{ $labels.instance }} gets old data from {{ $labels.link }}"
          runbook: Run `metropace probe`, and check the device or its gateway.

      - alert: MetropaceCommandsRefused
        expr: >-
          sum by (job, instance) (rate(metropace_commands_total{outcome=~"expired|deposed|invalid|unanswered"}[5m]))
          / sum by (job, instance) (rate(metropace_commands_total[5m])) > 0.1
        for: 5m
        labels: {severity: high}
        annotations:
          summary: "Over 10% of the commands of {{ $labels.instance }} fail"
          runbook: See the outcomes on the service dashboard. Compare the site's stops and levels with the ATS's.

      - alert: MetropaceBreakerOpen
        expr: max by (job, substation) (metropace_substation_breaker_closed) == 0
        for: 1m
        labels: {severity: low}
        annotations:
          summary: "The rectifier at {{ $labels.substation }} is out"
          runbook: Confirm it with power control, and consider a power limit on its neighbours.

      - alert: MetropaceTrainsLate
        expr: max by (job) (metropace_platform_delay_seconds) > 180
        for: 5m
        labels: {severity: high}
        annotations:
          summary: "Trains of {{ $labels.job }} leave over 3 minutes late"
          runbook: Find the first late train on the console, and consider regulating by headway.

      - alert: MetropaceHeadwayGap
        expr: >-
          max by (job) (metropace_platform_headway_seconds - metropace_platform_planned_headway_seconds) > 120
        for: 5m
        labels: {severity: high}
        annotations:
          summary: "{{ $labels.job }} has a gap 2 minutes longer than planned"
          runbook: Look for a forgotten hold or takeover, and consider regulating by headway.

      - alert: MetropaceCertificateExpiring
        expr: time() - metropace_certificate_expiry_timestamp_seconds > -30 * 86400
        labels: {severity: low}
        annotations:
          summary: "{{ $labels.file }} on {{ $labels.instance }} expires within 30 days"
          runbook: Renew the certificate, as docs/reference/security.md describes.
