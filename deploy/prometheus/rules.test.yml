# promtool test rules rules.test.yml
# A value lasts a minute, and each fault begins at minute 10. Every case lists all the alerts that fire.
rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: a live pair fails over, beside a pair in shadow mode
    interval: 1m
    input_series:
      - {series: 'up{job="metropace",instance="a"}', values: 1x30}
      - {series: 'metropace_mode{job="metropace",instance="a",mode="live"}', values: 1x30}
      - {series: 'metropace_mode{job="metropace",instance="a",mode="shadow"}', values: 0x30}
      - {series: 'metropace_leader{job="metropace",instance="a"}', values: 1x9 0x20}
      - {series: 'metropace_live{job="metropace",instance="a"}', values: 1x9 0x20}
      - {series: 'up{job="metropace",instance="b"}', values: 1x30}
      - {series: 'metropace_mode{job="metropace",instance="b",mode="live"}', values: 1x30}
      - {series: 'metropace_mode{job="metropace",instance="b",mode="shadow"}', values: 0x30}
      - {series: 'metropace_leader{job="metropace",instance="b"}', values: 0x9 1x20}
      - {series: 'metropace_live{job="metropace",instance="b"}', values: 0x9 1x20}
      - {series: 'up{job="metropace-5",instance="c"}', values: 1x30}
      - {series: 'metropace_mode{job="metropace-5",instance="c",mode="live"}', values: 0x30}
      - {series: 'metropace_mode{job="metropace-5",instance="c",mode="shadow"}', values: 1x30}
      - {series: 'metropace_leader{job="metropace-5",instance="c"}', values: 1x30}
      - {series: 'metropace_live{job="metropace-5",instance="c"}', values: 0x30}
      - {series: 'up{job="metropace-5",instance="d"}', values: 1x30}
      - {series: 'metropace_mode{job="metropace-5",instance="d",mode="live"}', values: 0x30}
      - {series: 'metropace_mode{job="metropace-5",instance="d",mode="shadow"}', values: 1x30}
      - {series: 'metropace_leader{job="metropace-5",instance="d"}', values: 0x30}
      - {series: 'metropace_live{job="metropace-5",instance="d"}', values: 0x30}
      - {series: 'metropace_commands_total{job="metropace-5",instance="c",outcome="invalid"}', values: 0x30}
      - {series: 'metropace_commands_total{job="metropace-5",instance="c",outcome="applied"}', values: 0x30}
      - {series: 'up{job="another",instance="e"}', values: 0x30}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[30m])", eval_time: 30m, exp_samples: []}

  - name: a standby is lost
    interval: 1m
    input_series:
      - {series: 'up{job="metropace",instance="a"}', values: 1x30}
      - {series: 'metropace_leader{job="metropace",instance="a"}', values: 1x30}
      - {series: 'up{job="metropace",instance="b"}', values: 1x9 0x20}
    promql_expr_test:
      - {expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 10m30s, exp_samples: []}
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="MetropaceDown"}', value: 1}

  - name: the only daemon is lost
    interval: 1m
    input_series:
      - {series: 'up{job="metropace",instance="a"}', values: 1x9 0x20}
      - {series: 'metropace_leader{job="metropace",instance="a"}', values: 1x9 stale}
    promql_expr_test:
      - {expr: *firing , eval_time: 10m30s, exp_samples: []}
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="MetropaceDown"}', value: 1}
          - {labels: '{alertname="MetropaceNoLeader"}', value: 1}

  - name: both are standbys, while another line has its leader
    interval: 1m
    input_series:
      - {series: 'metropace_leader{job="metropace",instance="a"}', values: 1x9 0x20}
      - {series: 'metropace_leader{job="metropace",instance="b"}', values: 0x30}
      - {series: 'metropace_leader{job="metropace-5",instance="c"}', values: 1x30}
    promql_expr_test:
      - {expr: *firing , eval_time: 10m30s, exp_samples: []}
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="MetropaceNoLeader"}', value: 1}

  - name: a second daemon sends
    interval: 1m
    input_series:
      - {series: 'metropace_live{job="metropace",instance="a"}', values: 1x30}
      - {series: 'metropace_live{job="metropace",instance="b"}', values: 0x9 1x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="MetropaceTwoSenders"}', value: 1}

  - name: the journal stops a live leader
    interval: 1m
    input_series:
      - {series: 'metropace_mode{job="metropace",instance="a",mode="live"}', values: 1x30}
      - {series: 'metropace_leader{job="metropace",instance="a"}', values: 1x30}
      - {series: 'metropace_live{job="metropace",instance="a"}', values: 1x9 0x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="MetropaceNotSending"}', value: 1}

  - name: cycles stop
    interval: 1m
    input_series:
      - {series: 'metropace_cycle_seconds_count{job="metropace",instance="a"}', values: 0+60x9 540x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 13m
        exp_samples:
          - {labels: '{alertname="MetropaceCycleStopped"}', value: 1}

  - name: one cycle fails
    interval: 1m
    input_series:
      - {series: 'metropace_cycle_failures_total{job="metropace",instance="a"}', values: 0x9 1x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 9m, exp_samples: []}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="MetropaceCycleFailing"}', value: 1}

  - name: overruns go from 1 in 60 to 1 in 6
    interval: 1m
    input_series:
      - {series: 'metropace_cycle_seconds_count{job="metropace",instance="a"}', values: 0+60x30}
      - {series: 'metropace_cycle_overruns_total{job="metropace",instance="a"}', values: 0+1x9 19+10x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 12m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MetropaceOverruns"}', value: 1}

  - name: a critical alarm
    interval: 1m
    input_series:
      - {series: 'metropace_alarms_standing{job="metropace",instance="a",rank="critical"}', values: 0x9 1x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="MetropaceCriticalAlarm"}', value: 1}

  - name: a high alarm after a low one
    interval: 1m
    input_series:
      - {series: 'metropace_alarms_standing{job="metropace",instance="a",rank="low"}', values: 1x30}
      - {series: 'metropace_alarms_standing{job="metropace",instance="a",rank="high"}', values: 0x9 2x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="MetropaceHighAlarm"}', value: 1}

  - name: a link is lost, which is not also called stale
    interval: 1m
    input_series:
      - {series: 'metropace_link_up{job="metropace",instance="a",link="Luz"}', values: 1x9 0x20}
      - {series: 'metropace_link_age_seconds{job="metropace",instance="a",link="Luz"}', values: 1x9 60+60x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 11m, exp_samples: []}
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="MetropaceLinkDown"}', value: 1}

  - name: values stop on a working link
    interval: 1m
    input_series:
      - {series: 'metropace_link_up{job="metropace",instance="a",link="Luz"}', values: 1x30}
      - {series: 'metropace_link_age_seconds{job="metropace",instance="a",link="Luz"}', values: 1x9 60+60x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 11m, exp_samples: []}
      - expr: *firing
        eval_time: 13m
        exp_samples:
          - {labels: '{alertname="MetropaceLinkStale"}', value: 1}

  - name: commands go from sometimes too late to invalid
    interval: 1m
    input_series:
      - {series: 'metropace_commands_total{job="metropace",instance="a",outcome="applied"}', values: 0+20x30}
      - {series: 'metropace_commands_total{job="metropace",instance="a",outcome="too-late"}', values: 0+10x30}
      - {series: 'metropace_commands_total{job="metropace",instance="a",outcome="invalid"}', values: 0x9 10+10x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 12m, exp_samples: []}
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MetropaceCommandsRefused"}', value: 1}

  - name: a breaker opens
    interval: 1m
    input_series:
      - {series: 'metropace_substation_breaker_closed{job="metropace",instance="a",substation="Luz"}', values: 1x9 0x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 10m30s, exp_samples: []}
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="MetropaceBreakerOpen"}', value: 1}

  - name: a delay grows
    interval: 1m
    input_series:
      - {series: 'metropace_platform_delay_seconds{job="metropace",instance="a",platform="Luz 1"}', values: 170x9 190x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="MetropaceTrainsLate"}', value: 1}

  - name: a long headway that was planned, then one that was not
    interval: 1m
    input_series:
      - {series: 'metropace_platform_headway_seconds{job="metropace",instance="a",platform="Luz 1"}', values: 400x30}
      - {series: 'metropace_platform_planned_headway_seconds{job="metropace",instance="a",platform="Luz 1"}', values: 390x9 120x20}
    promql_expr_test:
      - {expr: *firing , eval_time: 14m, exp_samples: []}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="MetropaceHeadwayGap"}', value: 1}

  - name: a certificate comes within 30 days of its end, which is 2,592,000 s
    interval: 1m
    input_series:
      - {series: 'metropace_certificate_expiry_timestamp_seconds{job="metropace",instance="a",file="a.pem"}', values: 2592600x30}
    promql_expr_test:
      - {expr: *firing , eval_time: 9m, exp_samples: []}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="MetropaceCertificateExpiring"}', value: 1}
