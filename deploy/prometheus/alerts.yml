# Alerts for Concordance. Give each cluster a scrape job of its own, whose name begins with "concordance".
# The thresholds suit the default timeouts, and a scrape interval of 30 s or less.
groups:
  - name: concordance-availability
    rules:
      # `up` is there for a node that is down, when its own metrics are not. The followers' word counts too, so a leader
      # that only Prometheus cannot reach is not taken for a lost one.
      - alert: ConcordanceNoLeader
        expr: count by (job) (up{job=~"concordance.*"}) unless on (job) concordance_has_leader == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No node of {{ $labels.job }} reports a leader."
          description: Writes and default reads fail without one. Bring a majority of the nodes back.

      # Probes and scrapes (node/*) are left out. They succeed even in an outage, and would hide the clients' failures.
      - alert: ConcordanceFailingRequests
        expr: |
          sum by (job) (rate(concordance_requests_total{operation!~"node/.*", code=~"unavailable|outcome_unknown|internal"}[5m]))
            / sum by (job) (rate(concordance_requests_total{operation!~"node/.*"}[5m]))
            > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.job }} fail on the cluster's side."
          description: Run `concordance status`, and look at flush time and elections.

      - alert: ConcordanceNodeOut
        expr: up{job=~"concordance.*"} == 0 or concordance_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, or is not ready."
          description: The cluster can bear one failure fewer. The node's log and its /api/v1/ready say why.

      - alert: ConcordanceNotScraped
        expr: absent(up{job=~"concordance.*"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Prometheus has no Concordance node among its targets.
          description: An outage would go unnoticed. Check the targets, and that the job's name begins with "concordance".

      # Every node counts the same elections, so this gives one alert for the cluster.
      - alert: ConcordanceFrequentElections
        expr: max by (job) (increase(concordance_elections_total[15m])) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has had over 5 elections in 15 minutes."
          description: Look at flush time, event-loop pauses and the network, or raise the election timeouts.

      # Only the leader reports lag. Without its `instance` label, the five minutes go on across a change of leader.
      - alert: ConcordanceMemberBehind
        expr: max by (job, member) (concordance_member_lag_entries) > 5000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.member }} is over 5,000 log entries behind its leader."
          description: Look at its disk and its link to the leader.

  - name: concordance-resources
    rules:
      - alert: ConcordanceSlowDisk
        expr: histogram_quantile(0.99, rate(concordance_flush_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the flushes on {{ $labels.instance }} take more than 100 ms."
          description: Every write waits for a flush. Give the node a faster or quieter disk.

      # This counts pauses, because a percentile hides them: a pause is one sample however long it lasts, and a node
      # that runs gives a hundred a second.
      - alert: ConcordanceStarved
        expr: |
          increase(concordance_event_loop_delay_seconds_count[5m])
            - ignoring (le) increase(concordance_event_loop_delay_seconds_bucket{le="0.1"}[5m])
            > 10
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} pauses for over 100 ms more than twice a minute."
          description: That is near the election timeout. Give the node more CPU.

      - alert: ConcordanceOutOfDescriptors
        expr: increase(concordance_descriptor_shortages_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} reached its limit on open files, and turned connections away."
          description: Raise ulimit -n, or find the client that leaks connections.

      - alert: ConcordanceLogLinesDropped
        expr: increase(concordance_log_lines_dropped_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} dropped log lines."
          description: Whatever reads the node's standard output has stalled or exited, or its disk is full.

      # Every node reports the same number.
      - alert: ConcordanceTenantNearQuota
        expr: max by (job, quota) (concordance_tenants_near_quota) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Tenants of {{ $labels.job }} at 90% or more of their {{ $labels.quota }}: {{ $value }}."
          description: At 100% they can add no more. GET /api/v1/tenants?nearQuota=true and the console's Tenants page name them.

      # Every node reports the same number, but one that catches up replays old deaths, so the highest stands for all.
      # It is compared with the window's lowest, so that deaths are still seen just after a purge or a redrive.
      - alert: ConcordanceDeadMessages
        expr: |
          max by (job) (concordance_queue_messages{state="dead"})
            - min_over_time((max by (job) (concordance_queue_messages{state="dead"}))[15m:30s])
            > 0
        labels: { severity: warning }
        annotations:
          summary: "Dead messages in the queues of {{ $labels.job }} have risen by {{ $value }} within 15 minutes."
          description: The console's Queues page shows them with their errors. Fix the cause, and then redrive or purge them.

  - name: concordance-faults
    rules:
      - alert: ConcordanceInternalError
        expr: sum by (job, instance) (increase(concordance_requests_total{code="internal"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A call failed on a fault in {{ $labels.instance }}."
          description: The node's log has the details, under "A request failed unexpectedly".

      - alert: ConcordanceDiverged
        expr: max_over_time(concordance_diverged[1h]) == 1 or increase(concordance_divergences_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The state of {{ $labels.instance }} was lost or differed from the majority's."
          description: The node rebuilds it from the leader's. Check its disk and memory.

      - alert: ConcordanceDamage
        expr: increase(concordance_repairs_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} repaired damage in its files."
          description: Check its disk.

      # The leader of the moment makes the correction, but the clocks at fault may be any majority's.
      - alert: ConcordanceClockCorrected
        expr: sum by (job) (increase(concordance_date_corrections_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} moved its date to follow a majority of its nodes' clocks."
          description: Keys with an expiresAt follow the new date. The leader's log has the step. Check time synchronisation on every node.
