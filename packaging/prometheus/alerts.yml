# Alert rules for ovs-lru-agent, scraped as the job "ovs-lru-agent".
groups:
  - name: ovs-lru
    rules:
      - alert: OVSLRUAgentDown
        expr: up{job="ovs-lru-agent"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: ovs-lru-agent on {{ $labels.instance }} cannot be scraped.
          description: The switch carries on, but its targets no longer follow the traffic. Restart the agent.

      - alert: OVSLRUSwitchDown
        # An agent without ovs_lru_switch_up is of an earlier release.
        expr: ovs_lru_switch_up == 0 or (ovs_lru_up == 0 unless ovs_lru_switch_up)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The switch on {{ $labels.instance }} does not answer.
          description: ovs-vswitchd is stopped, hung or out of the agent's reach. The agent's log and /readyz say which.

      - alert: OVSLRUCannotTune
        expr: ovs_lru_database_up == 0 and ovs_lru_up == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: ovs-lru-agent on {{ $labels.instance }} cannot use the database.
          description: Its targets no longer follow the traffic. The agent's log and /readyz give the cause.

      - alert: OVSLRUTargetTooLow
        expr: |
          rate(ovs_lru_missed_reactivations_total[10m])
            / (rate(ovs_lru_missed_reactivations_total[10m]) + rate(ovs_lru_reactivations_total[10m])) > 0.1
          and rate(ovs_lru_missed_reactivations_total[10m]) > 0.1
          and ovs_lru_threshold < ovs_lru_ceiling
          unless ovs_lru_tuning_headroom
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Table {{ $labels.table }} of {{ $labels.bridge }} on {{ $labels.instance }} loses {{ $value | humanizePercentage }} of its reactivations.
          description: Its retain-target-N is too low and no agent raises it. Run the agent without --dry-run and --no-tune, or remove the key.

      - alert: OVSLRUTableFull
        expr: ovs_lru_entries{state="active"} / ignoring (state) ovs_lru_capacity > 0.95
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Active entries fill {{ $value | humanizePercentage }} of table {{ $labels.table }} of {{ $labels.bridge }} on {{ $labels.instance }}.
          description: Retention has no room to work in. Raise the table's flow_limit.

      - alert: OVSLRUEntriesNotRetained
        expr: |
          sum without (reason) (rate(ovs_lru_not_retained_total{reason!~"cookie|drop"}[30m]))
            > rate(ovs_lru_retained_total[30m]) + 0.1
        for: 30m
        labels:
          severity: info
        annotations:
          summary: Most idle entries in table {{ $labels.table }} of {{ $labels.bridge }} on {{ $labels.instance }} cannot be retained.
          description: Run ovs-appctl retention/explain on that host for the cause and the remedy.

      - alert: OVSLRUFrequentWrites
        expr: increase(ovs_lru_database_writes_total[1h]) > 180
        labels:
          severity: warning
        annotations:
          summary: ovs-lru-agent on {{ $labels.instance }} writes more than three times a minute.
          description: Each write reconfigures the switch. Look in the agent's log for a second agent or a tool that removes its keys.

      - alert: OVSLRUHeadroomIgnored
        expr: ovs_lru_tuning_idle_goals > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: A --headroom goal of ovs-lru-agent on {{ $labels.instance }} covers no table.
          description: The agent's log names the goal and the cause.

      - alert: OVSLRUDatapathFull
        expr: rate(ovs_lru_datapath_installs_refused_total[10m]) / rate(ovs_lru_datapath_upcalls_total[10m]) > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The datapath on {{ $labels.instance }} refuses the flows of {{ $value | humanizePercentage }} of its upcalls.
          description: New flows outrun the flow limit. Look for a flood or a scan, or raise other_config:flow-limit.

      - alert: OVSLRUDatapathRetentionIdle
        expr: |
          sum without (reason) (rate(ovs_lru_datapath_removals_total{reason=~"slow|masks"}[30m]))
            > 10 * rate(ovs_lru_datapath_upcalls_avoided_total[30m]) + 1
        for: 30m
        labels:
          severity: info
        annotations:
          summary: The datapath on {{ $labels.instance }} gives up its retained flows before they save an upcall.
          description: They slow its revalidation or its lookups. Lower retain-datapath-max-idle, or turn retain-datapath off.

      - alert: OVSLRUSwitchNotUnderstood
        expr: ovs_lru_switch_up == 1 unless ignoring (version, patched) ovs_lru_switch_info
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: ovs-lru-agent on {{ $labels.instance }} cannot read all that its switch says.
          description: Some metrics and their alerts are missing. The agent's log has the text; a newer agent may read it.

      - alert: OVSLRUUpcallsLost
        expr: rate(ovs_lru_datapath_lost_total[5m]) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The datapath on {{ $labels.instance }} loses {{ $value | humanize }} upcalls a second.
          description: New flows arrive faster than ovs-vswitchd takes them. Run ovs-lru-agent survey on that host to find their source.

      - alert: OVSLRUFlowLimitFalling
        expr: |
          ovs_lru_datapath_flow_limit < 0.8 * max_over_time(ovs_lru_datapath_flow_limit[6h])
          # A restart or an operator also lowers the limit, but leaves the dumps fast.
          unless max_over_time(ovs_lru_datapath_dump_duration_seconds[10m]) < 0.5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The flow limit on {{ $labels.instance }} has fallen to {{ $value | humanize }}.
          description: Revalidation cannot keep up, so the switch will delete flows that are in use. Run ovs-lru-agent survey on that host.

      - alert: OVSLRUMaxIdleNotTuned
        expr: ovs_lru_max_idle_tuner_state{state=~"refused|yielded|failing"} == 1 and ignoring (state) ovs_lru_switch_up == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: ovs-lru-agent on {{ $labels.instance }} was asked to tune max-idle, and does not.
          description: The agent's log and /readyz give the cause.

      - alert: OVSLRUAuditDifference
        expr: increase(ovs_lru_datapath_audit_differences_total[1h]) > 0
        labels:
          severity: critical
        annotations:
          summary: The audit on {{ $labels.instance }} found a flow that a change should have reached.
          description: Without the audit that flow would have kept its old actions. Turn retain-datapath off, and report the lines from ovs-vswitchd's log.
