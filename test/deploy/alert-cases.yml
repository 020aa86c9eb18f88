# Cases for `promtool test rules`. Samples are a minute apart, and "0+5x10" is 0 and then ten more, each 5 higher.
# Each check lists every alert that fires at that time, so it also shows that no other does.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 30s

tests:
  - name: one node of three goes down, another stops being ready, and both return
    interval: 1m
    input_series:
      - &up
        series: 'up{job="concordance", instance="a"}'
        values: 1x90
      - &led
        series: 'concordance_has_leader{job="concordance", instance="a"}'
        values: 1x90
      - series: 'up{job="concordance", instance="b"}'
        values: 1 0x9 1x9
      - series: 'up{job="concordance", instance="c"}'
        values: 1x20
      - series: 'concordance_ready{job="concordance", instance="c"}'
        values: 1 0x9 1x9
    promql_expr_test:
      - eval_time: 5m
        expr: &firing 'sum without (alertstate, severity) (ALERTS{alertstate="firing"})'
        exp_samples: []
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceNodeOut", job="concordance", instance="b"}' }
          - { value: 1, labels: '{alertname="ConcordanceNodeOut", job="concordance", instance="c"}' }
      - { eval_time: 11m, expr: *firing, exp_samples: [] }

  - name: a node that keeps switching between down and not ready is out all the while
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'up{job="concordance", instance="b"}'
        values: 0 1 0 1 0 1
      - series: 'concordance_ready{job="concordance", instance="b"}'
        values: _ 0 stale 0 stale 0
    promql_expr_test:
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceNodeOut", job="concordance", instance="b"}' }

  - name: the one node that is left has no leader, while another cluster has
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'up{job="concordance-eu", instance="a"}'
        values: 1x5
      - series: 'concordance_has_leader{job="concordance-eu", instance="a"}'
        values: 1 0 0 1 1
      - series: 'up{job="concordance-eu", instance="b"}'
        values: 1 0 0 1 1
    promql_expr_test:
      - { eval_time: 1m, expr: *firing, exp_samples: [] }
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceNoLeader", job="concordance-eu"}' }
      - { eval_time: 3m, expr: *firing, exp_samples: [] }

  - name: every node is down
    interval: 1m
    input_series:
      - series: 'up{job="concordance", instance="a"}'
        values: 1 0x5
      - series: 'concordance_has_leader{job="concordance", instance="a"}'
        values: 1 stale
      - series: 'up{job="concordance", instance="b"}'
        values: 1 0x5
      - series: 'concordance_has_leader{job="concordance", instance="b"}'
        values: 1 stale
    promql_expr_test:
      - { eval_time: 0m, expr: *firing, exp_samples: [] }
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceNoLeader", job="concordance"}' }

  - name: a leader that only Prometheus cannot reach still leads
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'up{job="concordance", instance="b"}'
        values: 1 0x5
      - series: 'concordance_has_leader{job="concordance", instance="b"}'
        values: 1 stale
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }

  - name: only the jobs of other programs are scraped
    interval: 1m
    input_series:
      - series: 'up{job="postgres", instance="a"}'
        values: 0x10
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceNotScraped"}' }

  - name: 2% of calls fail, beside many probes that succeed
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/set", code="ok"}'
        values: 0+98x20
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/set", code="unavailable"}'
        values: 0+1x20
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/set", code="outcome_unknown"}'
        values: 0+1x20
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="node/health", code="ok"}'
        values: 0+600x20
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 10m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceFailingRequests", job="concordance"}' }
    alert_rule_test:
      - eval_time: 10m
        alertname: ConcordanceFailingRequests
        exp_alerts:
          - exp_labels: { job: concordance, severity: critical }
            exp_annotations:
              summary: 2% of the calls to concordance fail on the cluster's side.
              description: Run `concordance status`, and look at flush time and elections.

  - name: the clients' own errors and one failover are not failing requests
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/set", code="ok"}'
        values: 0+10x20
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/set", code="quota_exceeded"}'
        values: 0+50x20
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/set", code="unavailable"}'
        values: 0x4 30x15
    promql_expr_test:
      - { eval_time: 9m30s, expr: *firing, exp_samples: [] }
      - { eval_time: 10m, expr: *firing, exp_samples: [] }
      - { eval_time: 15m, expr: *firing, exp_samples: [] }

  - name: a few elections pass, and many give one alert for the cluster
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_elections_total{job="concordance", instance="a"}'
        values: 1 2 3 4x20 5+1x7 12x20
      - series: 'concordance_elections_total{job="concordance", instance="b"}'
        values: 1 2 3 4x20 5+1x7 12x20
    promql_expr_test:
      - { eval_time: 15m, expr: *firing, exp_samples: [] }
      - eval_time: 31m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceFrequentElections", job="concordance"}' }
      - { eval_time: 50m, expr: *firing, exp_samples: [] }

  - name: a member stays behind across a change of leader, and another catches up
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_member_lag_entries{job="concordance", instance="a", member="n3"}'
        values: 6000x2 stale
      - series: 'concordance_member_lag_entries{job="concordance", instance="b", member="n3"}'
        values: _ _ _ 7000x4 0
      - series: 'concordance_member_lag_entries{job="concordance", instance="a", member="n4"}'
        values: 9000x2 stale
      - series: 'concordance_member_lag_entries{job="concordance", instance="b", member="n4"}'
        values: _ _ _ 10x5
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceMemberBehind", job="concordance", member="n3"}' }
      - { eval_time: 8m, expr: *firing, exp_samples: [] }

  - name: 5% of one node's flushes are slow, and 0.5% of another's
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_flush_duration_seconds_bucket{job="concordance", instance="a", le="0.1"}'
        values: 0+950x20
      - series: 'concordance_flush_duration_seconds_bucket{job="concordance", instance="a", le="0.25"}'
        values: 0+1000x20
      - series: 'concordance_flush_duration_seconds_bucket{job="concordance", instance="a", le="+Inf"}'
        values: 0+1000x20
      - series: 'concordance_flush_duration_seconds_bucket{job="concordance", instance="b", le="0.1"}'
        values: 0+995x20
      - series: 'concordance_flush_duration_seconds_bucket{job="concordance", instance="b", le="0.25"}'
        values: 0+1000x20
      - series: 'concordance_flush_duration_seconds_bucket{job="concordance", instance="b", le="+Inf"}'
        values: 0+1000x20
    promql_expr_test:
      - { eval_time: 10m, expr: *firing, exp_samples: [] }
      - eval_time: 12m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceSlowDisk", job="concordance", instance="a"}' }

  - name: one node pauses six times a minute, which is 0.1% of its samples, and another once
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_event_loop_delay_seconds_bucket{job="concordance", instance="a", le="0.1"}'
        values: 0+5994x20
      - series: 'concordance_event_loop_delay_seconds_count{job="concordance", instance="a"}'
        values: 0+6000x20
      - series: 'concordance_event_loop_delay_seconds_bucket{job="concordance", instance="b", le="0.1"}'
        values: 0+5999x20
      - series: 'concordance_event_loop_delay_seconds_count{job="concordance", instance="b"}'
        values: 0+6000x20
    promql_expr_test:
      - { eval_time: 10m, expr: *firing, exp_samples: [] }
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceStarved", job="concordance", instance="a"}' }

  - name: tenants stay near one quota, and only pass by the other
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_tenants_near_quota{job="concordance", instance="a", quota="maxKeys"}'
        values: 0 2x19 0
      - series: 'concordance_tenants_near_quota{job="concordance", instance="b", quota="maxKeys"}'
        values: 0 2x19 0
      - series: 'concordance_tenants_near_quota{job="concordance", instance="a", quota="maxBytes"}'
        values: 0 1x9 0x10
    promql_expr_test:
      - { eval_time: 15m, expr: *firing, exp_samples: [] }
      - eval_time: 16m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceTenantNearQuota", job="concordance", quota="maxKeys"}' }
      - { eval_time: 21m, expr: *firing, exp_samples: [] }

  - name: the state is rebuilt for a minute
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_diverged{job="concordance", instance="a"}'
        values: 0x4 1 0x80
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 60m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceDiverged", job="concordance", instance="a"}' }
      - { eval_time: 70m, expr: *firing, exp_samples: [] }

  - name: the state is rebuilt between two scrapes
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_diverged{job="concordance", instance="a"}'
        values: 0x85
      - series: 'concordance_divergences_total{job="concordance", instance="a"}'
        values: 0x4 1x80
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceDiverged", job="concordance", instance="a"}' }
      - { eval_time: 70m, expr: *firing, exp_samples: [] }

  - name: the first internal error
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/get", code="internal"}'
        values: 0x4 1x80
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceInternalError", job="concordance", instance="a"}' }
      - { eval_time: 21m, expr: *firing, exp_samples: [] }

  - name: the first shortage of descriptors
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_descriptor_shortages_total{job="concordance", instance="a"}'
        values: 0x4 1x80
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceOutOfDescriptors", job="concordance", instance="a"}' }
      - { eval_time: 21m, expr: *firing, exp_samples: [] }

  - name: the first dropped log line
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_log_lines_dropped_total{job="concordance", instance="a"}'
        values: 0x4 1x80
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceLogLinesDropped", job="concordance", instance="a"}' }
      - { eval_time: 21m, expr: *firing, exp_samples: [] }

  - name: messages die, which gives one alert for all nodes, and it ends once no more do
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_queue_messages{job="concordance", instance="a", state="dead"}'
        values: 0x4 3x40
      - series: 'concordance_queue_messages{job="concordance", instance="b", state="dead"}'
        values: 0x4 3x40
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceDeadMessages", job="concordance"}' }
      - eval_time: 19m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceDeadMessages", job="concordance"}' }
      - { eval_time: 21m, expr: *firing, exp_samples: [] }

  - name: old dead messages and a purge are no alert, but a death after the purge is
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_queue_messages{job="concordance", instance="a", state="dead"}'
        values: 50x19 0x4 2x10
    promql_expr_test:
      - { eval_time: 19m, expr: *firing, exp_samples: [] }
      - { eval_time: 24m, expr: *firing, exp_samples: [] }
      - eval_time: 25m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceDeadMessages", job="concordance"}' }

  - name: a node that catches up on old dead messages, and a growing backlog, are no alert
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_queue_messages{job="concordance", instance="a", state="dead"}'
        values: 50x20
      - series: 'concordance_queue_messages{job="concordance", instance="b", state="dead"}'
        values: _x5 0 20 50x12
      - series: 'concordance_queue_messages{job="concordance", instance="a", state="ready"}'
        values: 0+100x20
    promql_expr_test:
      - { eval_time: 6m, expr: *firing, exp_samples: [] }
      - { eval_time: 10m, expr: *firing, exp_samples: [] }

  - name: the first repair
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_repairs_total{job="concordance", instance="a"}'
        values: 0x4 1x80
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceDamage", job="concordance", instance="a"}' }
      - { eval_time: 66m, expr: *firing, exp_samples: [] }

  - name: the first correction of the date
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_date_corrections_total{job="concordance", instance="a"}'
        values: 0x4 1x80
    promql_expr_test:
      - { eval_time: 4m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { value: 1, labels: '{alertname="ConcordanceClockCorrected", job="concordance"}' }
      - { eval_time: 66m, expr: *firing, exp_samples: [] }

  - name: a restart, which sets the counters back to 0, is no error
    interval: 1m
    input_series:
      - *up
      - *led
      - series: 'concordance_requests_total{job="concordance", instance="a", operation="kv/get", code="internal"}'
        values: 3x4 0x5
      - series: 'concordance_descriptor_shortages_total{job="concordance", instance="a"}'
        values: 3x4 0x5
      - series: 'concordance_log_lines_dropped_total{job="concordance", instance="a"}'
        values: 3x4 0x5
      - series: 'concordance_repairs_total{job="concordance", instance="a"}'
        values: 3x4 0x5
      - series: 'concordance_date_corrections_total{job="concordance", instance="a"}'
        values: 3x4 0x5
    promql_expr_test:
      - { eval_time: 6m, expr: *firing, exp_samples: [] }
