# The windows suit a scrape every 5 s or less.
groups:
  - name: obud
    rules:
      # Forgeries mostly wait unchecked, so count what is not accepted, not what has been dropped.
      - record: obud:unwanted_datagrams:rate15s
        expr: |
          clamp_min(
            rate(obud_datagrams_received_total[15s])
            - sum without (by) (rate(obud_beacons_accepted_total[15s]))
            - sum without (reason) (
                rate(obud_datagrams_dropped_total{reason=~"own|simulated_loss|out_of_range"}[15s])
              ),
            0
          )

      - record: obud:mean_wait_seconds:rate15s
        expr: rate(obud_beacon_wait_seconds_sum[15s]) / rate(obud_beacon_wait_seconds_count[15s])

      - alert: ObudFlood
        expr: obud:unwanted_datagrams:rate15s > 100
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} receives over 100 datagrams a second that it does not accept."

      - alert: ObudSlowValidation
        expr: obud:mean_wait_seconds:rate15s > 0.25
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Beacons wait over 250 ms at {{ $labels.instance }}."

      - alert: ObudClockSkew
        expr: obud_problem{problem="clock_skew"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} differs from its neighbors' by more than the limit."

      - alert: ObudImpaired
        expr: obud_problem{problem=~"credentials|revoked|cloned|clock_unset|only_stale|clock_behind|skipping|refusing|radio|link|gpsd|no_fix|late_fix|motion|state|internal"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} may be blind, mute or wrong: {{ $labels.problem }}."

      # All other problems, including those of later versions. /health says what to do about each.
      - alert: ObudDegraded
        expr: obud_problem{problem!~"clock_skew|credentials|revoked|cloned|clock_unset|only_stale|clock_behind|skipping|refusing|radio|link|gpsd|no_fix|late_fix|motion|state|internal"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} reports a problem: {{ $labels.problem }}."

      - alert: ObudCredentialsRunningOut
        expr: obud_credentials_remaining_seconds < 3 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The credentials of {{ $labels.instance }} last less than three days."

      - alert: ObudListGettingOld
        expr: obud_list_age_seconds > 3 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The revocation list of {{ $labels.instance }} is over three days old."

      # From the authority, since a vehicle that is out of touch is seldom scraped either.
      - alert: ObudVehicleOutOfTouch
        expr: time() - obud_vehicle_last_contact_timestamp_seconds > 3 * 86400 unless obud_vehicle_revoked == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.vehicle }} has not called the authority for three days."

      # From the reports of 'obud sync'. A car that parks goes offline, and raises none of these.
      - alert: ObudVehicleDown
        expr: obud_vehicle_health{health="down"} unless ignoring (health) obud_vehicle_revoked == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.vehicle }} is online, but its daemon does not answer."

      - alert: ObudVehicleDegraded
        expr: obud_vehicle_reported_problem unless ignoring (problem) obud_vehicle_revoked == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.vehicle }} reports a problem: {{ $labels.problem }}."

      - alert: ObudRoadsideUnitOffline
        expr: |
          obud_vehicle_online == 0 and ignoring (policy, kind) obud_vehicle_report_info{kind="roadside"}
          unless obud_vehicle_revoked == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.vehicle }} is a roadside unit, and is offline."

      # For the dashboard: 0 ok, 1 degraded, 2 down, 3 online with no report, 4 offline, 5 revoked.
      - record: obud:vehicle_state
        expr: |
          max by (vehicle) (
            0 * obud_vehicle_health{health="ok"}
            or 1 * obud_vehicle_health{health="degraded"}
            or 2 * obud_vehicle_health{health="down"}
            or 3 * obud_vehicle_health{health="unknown"}
            or 5 * (obud_vehicle_revoked == 1)
            or 4 + (obud_vehicle_online == 0)
          )

      - alert: ObudLiarNotRevoked
        expr: obud_vehicle_evidence > 0 unless obud_vehicle_revoked == 1 unless obud_vehicle_open_evidence == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.vehicle }} is proven to have lied, and is not revoked."

      - alert: ObudAuthorityWasRestored
        expr: obud_authority_recovery_timestamp_seconds > 0 and time() - obud_authority_recovery_timestamp_seconds < 86400
        labels: {severity: warning}
        annotations:
          summary: "The authority had forgotten revocations, and took them back from a list."

      - alert: ObudVehicleProblem
        expr: obud_vehicle_problem == 1
        labels: {severity: critical}
        annotations:
          summary: "The authority reports {{ $labels.vehicle }} as {{ $labels.problem }}; see 'obud pki fleet'."

      - alert: ObudAuthorityProblem
        expr: obud_authority_problem == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The authority has a problem with its {{ $labels.problem }}; see its log."

      # Under another job's name, it is known for an hour by what it last exported.
      - alert: ObudAuthorityDown
        expr: |
          up{job="obud-authority"} == 0
          or (up == 0 and on (job, instance) max_over_time(obud_authority_info[1h]))
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The authority at {{ $labels.instance }} does not answer, so no revocation reaches the cars."

      # The vehicle that last answered at each address. It is kept while that is scraped in vain.
      - record: obud:target_vehicle
        expr: |
          max by (job, instance, vehicle) (label_replace(
            label_replace(obud_name_info, "vehicle", "$1", "name", "(.+)"),
            "instance", "$1", "address", "(.+)"
          ))
          or on (job, instance) (obud:target_vehicle and on (job, instance) max_over_time(up[5m]))

      # A scrape does not tell a parked car from a broken one. So this is a warning, and yields to
      # the vehicle's reports. A stopped container leaves DNS, so its target vanishes instead of
      # failing. An address may pass to a container of another role, so only the address counts.
      - alert: ObudDown
        expr: |
          max by (job, instance) (max_over_time(up{job="obud"}[5m]))
          unless on (job, instance) up{job="obud"} == 1
          unless on (job, instance) (obud:target_vehicle and on (vehicle) obud_vehicle_report_info)
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
