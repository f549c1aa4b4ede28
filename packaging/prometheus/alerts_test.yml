# Run with: promtool test rules alerts_test.yml
# In each test only the instance "a" may fire; the others show why they must not.
rule_files:
  - alerts.yml

tests:
  - name: the agent is down
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="ovs-lru-agent"}', values: 0x60}
      - {series: 'up{instance="other-job", job="node"}', values: 0x60}
      - {series: 'up{instance="restarted", job="ovs-lru-agent"}', values: 1x7 0 0 0 1x50}
    alert_rule_test:
      - {alertname: OVSLRUAgentDown, eval_time: 4m}
      - alertname: OVSLRUAgentDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: a, job: ovs-lru-agent, severity: warning}
            exp_annotations:
              summary: ovs-lru-agent on a cannot be scraped.
              description: The switch carries on, but its targets no longer follow the traffic. Restart the agent.

  - name: the switch is down
    interval: 1m
    input_series:
      - {series: 'ovs_lru_up{instance="a"}', values: 0x60}
      - {series: 'ovs_lru_switch_up{instance="a"}', values: 0x60}
      - {series: 'ovs_lru_up{instance="healthy"}', values: 1x60}
      - {series: 'ovs_lru_switch_up{instance="healthy"}', values: 1x60}
      - {series: 'ovs_lru_up{instance="unpatched"}', values: 0x60}
      - {series: 'ovs_lru_switch_up{instance="unpatched"}', values: 1x60}
    alert_rule_test:
      - {alertname: OVSLRUSwitchDown, eval_time: 1m}
      - alertname: OVSLRUSwitchDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: The switch on a does not answer.
              description: ovs-vswitchd is stopped, hung or out of the agent's reach. The agent's log and /readyz say which.

  - name: only the database is down
    interval: 1m
    input_series:
      - {series: 'ovs_lru_up{instance="a"}', values: 1x60}
      - {series: 'ovs_lru_database_up{instance="a"}', values: 0x60}
      - {series: 'ovs_lru_up{instance="all-down"}', values: 0x60}
      - {series: 'ovs_lru_database_up{instance="all-down"}', values: 0x60}
    alert_rule_test:
      - {alertname: OVSLRUCannotTune, eval_time: 4m}
      - alertname: OVSLRUCannotTune
        eval_time: 6m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: ovs-lru-agent on a cannot use the database.
              description: Its targets no longer follow the traffic. The agent's log and /readyz give the cause.

  - name: a target loses reactivations
    interval: 1m
    input_series:
      - {series: 'ovs_lru_missed_reactivations_total{instance="a", bridge="br0", table="0"}', values: 0+100x60}
      - {series: 'ovs_lru_reactivations_total{instance="a", bridge="br0", table="0"}', values: 0+300x60}
      - {series: 'ovs_lru_threshold{instance="a", bridge="br0", table="0"}', values: 100x60}
      - {series: 'ovs_lru_ceiling{instance="a", bridge="br0", table="0"}', values: 900x60}
      - {series: 'ovs_lru_missed_reactivations_total{instance="small-loss", bridge="br0", table="0"}', values: 0+10x60}
      - {series: 'ovs_lru_reactivations_total{instance="small-loss", bridge="br0", table="0"}', values: 0+300x60}
      - {series: 'ovs_lru_threshold{instance="small-loss", bridge="br0", table="0"}', values: 100x60}
      - {series: 'ovs_lru_ceiling{instance="small-loss", bridge="br0", table="0"}', values: 900x60}
      - {series: 'ovs_lru_missed_reactivations_total{instance="at-ceiling", bridge="br0", table="0"}', values: 0+100x60}
      - {series: 'ovs_lru_reactivations_total{instance="at-ceiling", bridge="br0", table="0"}', values: 0+300x60}
      - {series: 'ovs_lru_threshold{instance="at-ceiling", bridge="br0", table="0"}', values: 900x60}
      - {series: 'ovs_lru_ceiling{instance="at-ceiling", bridge="br0", table="0"}', values: 900x60}
      - {series: 'ovs_lru_missed_reactivations_total{instance="headroom", bridge="br0", table="0"}', values: 0+100x60}
      - {series: 'ovs_lru_reactivations_total{instance="headroom", bridge="br0", table="0"}', values: 0+300x60}
      - {series: 'ovs_lru_threshold{instance="headroom", bridge="br0", table="0"}', values: 100x60}
      - {series: 'ovs_lru_ceiling{instance="headroom", bridge="br0", table="0"}', values: 900x60}
      - {series: 'ovs_lru_tuning_headroom{instance="headroom", bridge="br0", table="0"}', values: 800x60}
    alert_rule_test:
      - {alertname: OVSLRUTargetTooLow, eval_time: 14m}
      - alertname: OVSLRUTargetTooLow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, bridge: br0, table: "0", severity: warning}
            exp_annotations:
              summary: Table 0 of br0 on a loses 25% of its reactivations.
              description: Its retain-target-N is too low and no agent raises it. Run the agent without --dry-run and --no-tune, or remove the key.

  - name: active entries fill a table
    interval: 1m
    input_series:
      - {series: 'ovs_lru_entries{instance="a", bridge="br0", table="0", state="active"}', values: 980x60}
      - {series: 'ovs_lru_capacity{instance="a", bridge="br0", table="0"}', values: 1000x60}
      - {series: 'ovs_lru_entries{instance="retaining", bridge="br0", table="0", state="active"}', values: 20x60}
      - {series: 'ovs_lru_entries{instance="retaining", bridge="br0", table="0", state="inactive"}', values: 980x60}
      - {series: 'ovs_lru_capacity{instance="retaining", bridge="br0", table="0"}', values: 1000x60}
    alert_rule_test:
      - {alertname: OVSLRUTableFull, eval_time: 14m}
      - alertname: OVSLRUTableFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {instance: a, bridge: br0, table: "0", severity: warning}
            exp_annotations:
              summary: Active entries fill 98% of table 0 of br0 on a.
              description: Retention has no room to work in. Raise the table's flow_limit.

  - name: entries are refused, and not on purpose
    interval: 1m
    input_series:
      - {series: 'ovs_lru_not_retained_total{instance="a", bridge="br0", table="0", reason="overlap"}', values: 0+600x60}
      - {series: 'ovs_lru_retained_total{instance="a", bridge="br0", table="0"}', values: 0+60x60}
      - {series: 'ovs_lru_not_retained_total{instance="excluded", bridge="br0", table="0", reason="cookie"}', values: 0+600x60}
      - {series: 'ovs_lru_not_retained_total{instance="excluded", bridge="br0", table="0", reason="drop"}', values: 0+600x60}
      - {series: 'ovs_lru_retained_total{instance="excluded", bridge="br0", table="0"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: OVSLRUEntriesNotRetained, eval_time: 29m}
      - alertname: OVSLRUEntriesNotRetained
        eval_time: 50m
        exp_alerts:
          - exp_labels: {instance: a, bridge: br0, table: "0", severity: info}
            exp_annotations:
              summary: Most idle entries in table 0 of br0 on a cannot be retained.
              description: Run ovs-appctl retention/explain on that host for the cause and the remedy.

  - name: the agent writes too often
    interval: 1m
    input_series:
      - {series: 'ovs_lru_database_writes_total{instance="a"}', values: 0+12x60}
      - {series: 'ovs_lru_database_writes_total{instance="calm"}', values: 0+2x60}
    alert_rule_test:
      - {alertname: OVSLRUFrequentWrites, eval_time: 10m}
      - alertname: OVSLRUFrequentWrites
        eval_time: 60m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: ovs-lru-agent on a writes more than three times a minute.
              description: Each write reconfigures the switch. Look in the agent's log for a second agent or a tool that removes its keys.

  - name: a headroom goal covers no table
    interval: 1m
    input_series:
      - {series: 'ovs_lru_tuning_idle_goals{instance="a"}', values: 1x60}
      - {series: 'ovs_lru_tuning_idle_goals{instance="bridge-came"}', values: 1x5 0x55}
    alert_rule_test:
      - {alertname: OVSLRUHeadroomIgnored, eval_time: 14m}
      - alertname: OVSLRUHeadroomIgnored
        eval_time: 50m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: A --headroom goal of ovs-lru-agent on a covers no table.
              description: The agent's log names the goal and the cause.

  - name: the datapath refuses installs
    interval: 1m
    input_series:
      - {series: 'ovs_lru_datapath_installs_refused_total{instance="a", datapath="d"}', values: 0+300x60}
      - {series: 'ovs_lru_datapath_upcalls_total{instance="a", datapath="d"}', values: 0+600x60}
      - {series: 'ovs_lru_datapath_installs_refused_total{instance="bursty", datapath="d"}', values: 0+6x60}
      - {series: 'ovs_lru_datapath_upcalls_total{instance="bursty", datapath="d"}', values: 0+600x60}
    alert_rule_test:
      - {alertname: OVSLRUDatapathFull, eval_time: 14m}
      - alertname: OVSLRUDatapathFull
        eval_time: 50m
        exp_alerts:
          - exp_labels: {instance: a, datapath: d, severity: warning}
            exp_annotations:
              summary: The datapath on a refuses the flows of 50% of its upcalls.
              description: New flows outrun the flow limit. Look for a flood or a scan, or raise other_config:flow-limit.

  - name: retained datapath flows cost more than they save
    interval: 1m
    input_series:
      - {series: 'ovs_lru_datapath_removals_total{instance="a", datapath="d", reason="slow"}', values: 0+6000x60}
      - {series: 'ovs_lru_datapath_upcalls_avoided_total{instance="a", datapath="d"}', values: 0+60x60}
      - {series: 'ovs_lru_datapath_removals_total{instance="gains", datapath="d", reason="slow"}', values: 0+6000x60}
      - {series: 'ovs_lru_datapath_upcalls_avoided_total{instance="gains", datapath="d"}', values: 0+6000x60}
      - {series: 'ovs_lru_datapath_removals_total{instance="only-full", datapath="d", reason="room"}', values: 0+6000x60}
      - {series: 'ovs_lru_datapath_upcalls_avoided_total{instance="only-full", datapath="d"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: OVSLRUDatapathRetentionIdle, eval_time: 14m}
      - alertname: OVSLRUDatapathRetentionIdle
        eval_time: 50m
        exp_alerts:
          - exp_labels: {instance: a, datapath: d, severity: info}
            exp_annotations:
              summary: The datapath on a gives up its retained flows before they save an upcall.
              description: They slow its revalidation or its lookups. Lower retain-datapath-max-idle, or turn retain-datapath off.

  - name: the switch is of an unknown release
    interval: 1m
    input_series:
      - {series: 'ovs_lru_switch_up{instance="a"}', values: 1x60}
      - {series: 'ovs_lru_switch_up{instance="known"}', values: 1x60}
      - {series: 'ovs_lru_switch_info{instance="known", patched="false", version="3.1.0"}', values: 1x60}
      - {series: 'ovs_lru_switch_up{instance="down"}', values: 0x60}
    alert_rule_test:
      - {alertname: OVSLRUSwitchNotUnderstood, eval_time: 4m}
      - alertname: OVSLRUSwitchNotUnderstood
        eval_time: 24m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: ovs-lru-agent on a cannot read all that its switch says.
              description: Some metrics and their alerts are missing. The agent's log has the text; a newer agent may read it.

  - name: upcalls are lost
    interval: 1m
    input_series:
      - {series: 'ovs_lru_datapath_lost_total{instance="a", datapath="d"}', values: 0+120x60}
      - {series: 'ovs_lru_datapath_lost_total{instance="once", datapath="d"}', values: 0x20 9000x40}
    alert_rule_test:
      - {alertname: OVSLRUUpcallsLost, eval_time: 4m}
      - alertname: OVSLRUUpcallsLost
        eval_time: 24m
        exp_alerts:
          - exp_labels: {instance: a, datapath: d, severity: warning}
            exp_annotations:
              summary: The datapath on a loses 2 upcalls a second.
              description: New flows arrive faster than ovs-vswitchd takes them. Run ovs-lru-agent survey on that host to find their source.

  - name: the flow limit falls
    interval: 1m
    input_series:
      - {series: 'ovs_lru_datapath_flow_limit{instance="a", datapath="d"}', values: 200000 40000x60}
      - {series: 'ovs_lru_datapath_dump_duration_seconds{instance="a", datapath="d"}', values: 1.2x60}
      - {series: 'ovs_lru_datapath_flow_limit{instance="restarted", datapath="d"}', values: 200000 10000x60}
      - {series: 'ovs_lru_datapath_dump_duration_seconds{instance="restarted", datapath="d"}', values: 0.001x60}
      - {series: 'ovs_lru_datapath_flow_limit{instance="busy", datapath="d"}', values: 200000x60}
      - {series: 'ovs_lru_datapath_dump_duration_seconds{instance="busy", datapath="d"}', values: 0.9x60}
    alert_rule_test:
      - {alertname: OVSLRUFlowLimitFalling, eval_time: 4m}
      - alertname: OVSLRUFlowLimitFalling
        eval_time: 24m
        exp_alerts:
          - exp_labels: {instance: a, datapath: d, severity: warning}
            exp_annotations:
              summary: The flow limit on a has fallen to 40k.
              description: Revalidation cannot keep up, so the switch will delete flows that are in use. Run ovs-lru-agent survey on that host.

  - name: max-idle is not tuned
    interval: 1m
    input_series:
      - {series: 'ovs_lru_max_idle_tuner_state{instance="a", state="refused"}', values: 1x60}
      - {series: 'ovs_lru_switch_up{instance="a"}', values: 1x60}
      - {series: 'ovs_lru_max_idle_tuner_state{instance="patched", state="aside"}', values: 1x60}
      - {series: 'ovs_lru_max_idle_tuner_state{instance="patched", state="refused"}', values: 0x60}
      - {series: 'ovs_lru_switch_up{instance="patched"}', values: 1x60}
      - {series: 'ovs_lru_max_idle_tuner_state{instance="down", state="failing"}', values: 1x60}
      - {series: 'ovs_lru_switch_up{instance="down"}', values: 0x60}
    alert_rule_test:
      - {alertname: OVSLRUMaxIdleNotTuned, eval_time: 4m}
      - alertname: OVSLRUMaxIdleNotTuned
        eval_time: 24m
        exp_alerts:
          - exp_labels: {instance: a, state: refused, severity: warning}
            exp_annotations:
              summary: ovs-lru-agent on a was asked to tune max-idle, and does not.
              description: The agent's log and /readyz give the cause.

  - name: the audit finds a difference
    interval: 1m
    input_series:
      - {series: 'ovs_lru_datapath_audit_differences_total{instance="a", datapath="d"}', values: 0x20 1x40}
      - {series: 'ovs_lru_datapath_audit_differences_total{instance="clean", datapath="d"}', values: 0x60}
    alert_rule_test:
      - {alertname: OVSLRUAuditDifference, eval_time: 4m}
      - alertname: OVSLRUAuditDifference
        eval_time: 24m
        exp_alerts:
          - exp_labels: {instance: a, datapath: d, severity: critical}
            exp_annotations:
              summary: The audit on a found a flow that a change should have reached.
              description: Without the audit that flow would have kept its old actions. Turn retain-datapath off, and report the lines from ovs-vswitchd's log.
