# For `promtool test rules`. In each case "bad" must alert, and "good" must not.
rule_files: [../../deploy/testbed/rules.yml]
evaluation_interval: 5s

tests:
  - name: a flood fires and clears, and dense or lossy traffic is no flood
    interval: 5s
    input_series:
      - {series: 'obud_datagrams_received_total{instance="bad"}', values: 0+5500x12 66500+500x12}
      - {series: 'obud_beacons_accepted_total{instance="bad",by="mac"}', values: 0+450x25}
      - {series: 'obud_datagrams_dropped_total{instance="bad",reason="own"}', values: 0+50x25}
      - {series: 'obud_datagrams_received_total{instance="good"}', values: 0+5000x25}
      - {series: 'obud_beacons_accepted_total{instance="good",by="mac"}', values: 0+2000x25}
      - {series: 'obud_beacons_accepted_total{instance="good",by="hint"}', values: 0+2000x25}
      - {series: 'obud_datagrams_dropped_total{instance="good",reason="simulated_loss"}', values: 0+1000x25}
    alert_rule_test:
      - eval_time: 50s
        alertname: ObudFlood
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: bad receives over 100 datagrams a second that it does not accept.}
      - {eval_time: 90s, alertname: ObudFlood}

  - name: slow validation, clock skew and credentials
    interval: 5s
    input_series:
      - {series: 'obud_beacon_wait_seconds_sum{instance="bad"}', values: 0+30x20}
      - {series: 'obud_beacon_wait_seconds_count{instance="bad"}', values: 0+100x20}
      - {series: 'obud_beacon_wait_seconds_sum{instance="good"}', values: 0+10x20}
      - {series: 'obud_beacon_wait_seconds_count{instance="good"}', values: 0+100x20}
      - {series: 'obud_problem{instance="bad",problem="clock_skew"}', values: 1x20}
      - {series: 'obud_problem{instance="good",problem="clock_skew"}', values: 0x9 1 1 1 0x8}
      - {series: 'obud_problem{instance="good",problem="radio"}', values: 1x20}
      - {series: 'obud_credentials_remaining_seconds{instance="bad"}', values: 259230-5x20}
      - {series: 'obud_credentials_remaining_seconds{instance="good"}', values: 300000-5x20}
    alert_rule_test:
      - eval_time: 60s
        alertname: ObudSlowValidation
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: Beacons wait over 250 ms at bad.}
      - eval_time: 60s
        alertname: ObudClockSkew
        exp_alerts:
          - exp_labels: {instance: bad, problem: clock_skew, severity: warning}
            exp_annotations: {summary: The clock of bad differs from its neighbors' by more than the limit.}
      - {eval_time: 20s, alertname: ObudCredentialsRunningOut}
      - eval_time: 60s
        alertname: ObudCredentialsRunningOut
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: The credentials of bad last less than three days.}

  - name: a daemon that fails or vanishes is down, and a quick restart is not
    interval: 5s
    input_series:
      - {series: 'up{job="obud",instance="bad"}', values: 1 1 0x20}
      - {series: 'up{job="obud",instance="gone"}', values: 1 1 stale}
      - {series: 'up{job="obud",instance="reused",role="vehicle"}', values: 1 1 stale}
      - {series: 'up{job="obud",instance="reused",role="baseline"}', values: _ _ _ 1x20}
      - {series: 'up{job="obud",instance="good"}', values: 1x10 0 0 1x8}
    alert_rule_test:
      - eval_time: 60s
        alertname: ObudDown
        exp_alerts:
          - exp_labels: {job: obud, instance: bad, severity: warning}
            exp_annotations: {summary: bad does not answer.}
          - exp_labels: {job: obud, instance: gone, severity: warning}
            exp_annotations: {summary: gone does not answer.}

  - name: each health problem alerts, unless it is brief
    interval: 5s
    input_series:
      - {series: 'obud_problem{instance="bad",problem="credentials"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="clock_unset"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="only_stale"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="clock_behind"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="skipping"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="refusing"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="cloned"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="sync"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="recorder"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="radio"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="link"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="gpsd"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="no_fix"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="late_fix"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="motion"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="state"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="internal"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="renewal"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="reload"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="revocation_list"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="log"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="can"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="metrics"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="capture"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="evidence"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="policy"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="linkable"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="revoked"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="credentials_ending"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="old_list"}', values: 1x20}
      - {series: 'obud_problem{instance="bad",problem="forgotten_revocation"}', values: 1x20}
      - {series: 'obud_problem{instance="good",problem="radio"}', values: 0x9 1 1 1 0x8}
      - {series: 'obud_problem{instance="good",problem="log"}', values: 0x20}
    alert_rule_test:
      - eval_time: 60s
        alertname: ObudImpaired
        exp_alerts:
          - exp_labels: {instance: bad, problem: credentials, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: credentials."}
          - exp_labels: {instance: bad, problem: clock_unset, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: clock_unset."}
          - exp_labels: {instance: bad, problem: only_stale, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: only_stale."}
          - exp_labels: {instance: bad, problem: clock_behind, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: clock_behind."}
          - exp_labels: {instance: bad, problem: skipping, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: skipping."}
          - exp_labels: {instance: bad, problem: refusing, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: refusing."}
          - exp_labels: {instance: bad, problem: cloned, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: cloned."}
          - exp_labels: {instance: bad, problem: radio, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: radio."}
          - exp_labels: {instance: bad, problem: link, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: link."}
          - exp_labels: {instance: bad, problem: gpsd, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: gpsd."}
          - exp_labels: {instance: bad, problem: no_fix, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: no_fix."}
          - exp_labels: {instance: bad, problem: late_fix, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: late_fix."}
          - exp_labels: {instance: bad, problem: motion, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: motion."}
          - exp_labels: {instance: bad, problem: state, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: state."}
          - exp_labels: {instance: bad, problem: revoked, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: revoked."}
          - exp_labels: {instance: bad, problem: internal, severity: critical}
            exp_annotations: {summary: "bad may be blind, mute or wrong: internal."}
      - eval_time: 60s
        alertname: ObudDegraded
        exp_alerts:
          - exp_labels: {instance: bad, problem: linkable, severity: warning}
            exp_annotations: {summary: "bad reports a problem: linkable."}
          - exp_labels: {instance: bad, problem: renewal, severity: warning}
            exp_annotations: {summary: "bad reports a problem: renewal."}
          - exp_labels: {instance: bad, problem: reload, severity: warning}
            exp_annotations: {summary: "bad reports a problem: reload."}
          - exp_labels: {instance: bad, problem: revocation_list, severity: warning}
            exp_annotations: {summary: "bad reports a problem: revocation_list."}
          - exp_labels: {instance: bad, problem: log, severity: warning}
            exp_annotations: {summary: "bad reports a problem: log."}
          - exp_labels: {instance: bad, problem: can, severity: warning}
            exp_annotations: {summary: "bad reports a problem: can."}
          - exp_labels: {instance: bad, problem: metrics, severity: warning}
            exp_annotations: {summary: "bad reports a problem: metrics."}
          - exp_labels: {instance: bad, problem: capture, severity: warning}
            exp_annotations: {summary: "bad reports a problem: capture."}
          - exp_labels: {instance: bad, problem: evidence, severity: warning}
            exp_annotations: {summary: "bad reports a problem: evidence."}
          - exp_labels: {instance: bad, problem: sync, severity: warning}
            exp_annotations: {summary: "bad reports a problem: sync."}
          - exp_labels: {instance: bad, problem: recorder, severity: warning}
            exp_annotations: {summary: "bad reports a problem: recorder."}
          - exp_labels: {instance: bad, problem: policy, severity: warning}
            exp_annotations: {summary: "bad reports a problem: policy."}
          - exp_labels: {instance: bad, problem: credentials_ending, severity: warning}
            exp_annotations: {summary: "bad reports a problem: credentials_ending."}
          - exp_labels: {instance: bad, problem: old_list, severity: warning}
            exp_annotations: {summary: "bad reports a problem: old_list."}
          - exp_labels: {instance: bad, problem: forgotten_revocation, severity: warning}
            exp_annotations: {summary: "bad reports a problem: forgotten_revocation."}

  - name: old lists, silent vehicles, liars and a restored authority
    interval: 1m
    input_series:
      - {series: 'obud_list_age_seconds{instance="bad"}', values: 260000x5}
      - {series: 'obud_list_age_seconds{instance="good"}', values: 250000x5}
      - {series: 'obud_vehicle_last_contact_timestamp_seconds{vehicle="bad"}', values: -260000x5}
      - {series: 'obud_vehicle_last_contact_timestamp_seconds{vehicle="good"}', values: 0x5}
      - {series: 'obud_vehicle_last_contact_timestamp_seconds{vehicle="gone"}', values: -260000x5}
      - {series: 'obud_vehicle_evidence{vehicle="bad"}', values: 1x5}
      - {series: 'obud_vehicle_evidence{vehicle="gone"}', values: 1x5}
      - {series: 'obud_vehicle_evidence{vehicle="back"}', values: 1x5}
      - {series: 'obud_vehicle_open_evidence{vehicle="back"}', values: 0x5}
      - {series: 'obud_vehicle_open_evidence{vehicle="bad"}', values: 1x5}
      - {series: 'obud_vehicle_revoked{vehicle="gone"}', values: 1x5}
      - {series: 'obud_vehicle_revoked{vehicle="bad"}', values: 0x5}
      - {series: 'obud_authority_recovery_timestamp_seconds{instance="bad"}', values: 60x5}
      - {series: 'obud_authority_recovery_timestamp_seconds{instance="good"}', values: 0x5}
    alert_rule_test:
      - eval_time: 2m
        alertname: ObudListGettingOld
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: The revocation list of bad is over three days old.}
      - eval_time: 2m
        alertname: ObudVehicleOutOfTouch
        exp_alerts:
          - exp_labels: {vehicle: bad, severity: warning}
            exp_annotations: {summary: bad has not called the authority for three days.}
      - eval_time: 2m
        alertname: ObudLiarNotRevoked
        exp_alerts:
          - exp_labels: {vehicle: bad, severity: critical}
            exp_annotations: {summary: "bad is proven to have lied, and is not revoked."}
      - eval_time: 2m
        alertname: ObudAuthorityWasRestored
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "The authority had forgotten revocations, and took them back from a list."}

  - name: the authority is down or in trouble, or sees a clone
    interval: 5s
    input_series:
      - {series: 'up{job="obud-authority",instance="never"}', values: 0x20}
      - {series: 'up{job="obud-authority",instance="good"}', values: 1x10 0 0 1x8}
      - {series: 'up{job="mine",instance="bad"}', values: 1 1 0x20}
      - {series: 'up{job="mine",instance="other"}', values: 1 1 0x20}
      - {series: 'obud_authority_info{job="mine",instance="bad"}', values: 1 1 stale}
      - {series: 'obud_authority_problem{problem="disk"}', values: 1x20}
      - {series: 'obud_authority_problem{problem="clock"}', values: 0x10 1 1 0x8}
      - {series: 'obud_vehicle_problem{vehicle="a",problem="cloned"}', values: 1x20}
    alert_rule_test:
      - eval_time: 60s
        alertname: ObudAuthorityDown
        exp_alerts:
          - exp_labels: {job: obud-authority, instance: never, severity: critical}
            exp_annotations: {summary: "The authority at never does not answer, so no revocation reaches the cars."}
          - exp_labels: {job: mine, instance: bad, severity: critical}
            exp_annotations: {summary: "The authority at bad does not answer, so no revocation reaches the cars."}
      - eval_time: 60s
        alertname: ObudAuthorityProblem
        exp_alerts:
          - exp_labels: {problem: disk, severity: critical}
            exp_annotations: {summary: "The authority has a problem with its disk; see its log."}
      - eval_time: 60s
        alertname: ObudVehicleProblem
        exp_alerts:
          - exp_labels: {vehicle: a, problem: cloned, severity: critical}
            exp_annotations: {summary: "The authority reports a as cloned; see 'obud pki fleet'."}

  - name: a car that stays parked raises nothing, scraped or not, and a roadside unit does
    interval: 1m
    input_series:
      - {series: 'up{job="obud",instance="a:1"}', values: 1 1 0x60}
      - {series: 'up{job="obud",instance="b:1"}', values: 1 1 0x60}
      - {series: 'up{job="obud",instance="c:1"}', values: 1 1 0x60}
      - {series: 'obud_name_info{job="obud",instance="a:1",name="parked"}', values: 1 1 stale}
      - {series: 'obud_name_info{job="obud",instance="rsu",address="b:1",name="rsu"}', values: 1 1 stale}
      - {series: 'obud_name_info{job="obud",instance="c:1",name="mute"}', values: 1 1 stale}
      - {series: 'obud_vehicle_report_info{vehicle="parked",kind="vehicle",policy="p"}', values: 1x60}
      - {series: 'obud_vehicle_report_info{vehicle="rsu",kind="roadside",policy="p"}', values: 1x60}
      - {series: 'obud_vehicle_online{vehicle="parked"}', values: 1 1 0x60}
      - {series: 'obud_vehicle_online{vehicle="rsu"}', values: 1 1 0x60}
      - {series: 'obud_vehicle_health{vehicle="stolen",health="down"}', values: 1x60}
      - {series: 'obud_vehicle_reported_problem{vehicle="stolen",problem="revoked"}', values: 1x60}
      - {series: 'obud_vehicle_revoked{vehicle="stolen"}', values: 1x60}
    promql_expr_test:
      - expr: count by (alertname, vehicle, instance, severity) (ALERTS)
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="ObudDown",instance="c:1",severity="warning"}', value: 1}
          - {labels: '{alertname="ObudRoadsideUnitOffline",vehicle="rsu",severity="critical"}', value: 1}
