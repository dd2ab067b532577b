-- Parses texts into the columns of events.py. A line that is not what it should be is 'damaged'.
CREATE OR REPLACE TABLE lines AS
WITH parsed AS (
    SELECT *, file_index::UTINYINT AS text, CASE
        WHEN event = 'beacon' THEN CASE
            WHEN wait_ms BETWEEN 0 AND 1e7 AND "by" IS NOT NULL
            THEN CASE WHEN alert THEN 'alert'::kinds ELSE 'beacon'::kinds END
            ELSE 'damaged'::kinds
        END
        WHEN event IN ('sent', 'status', 'retracted', 'distrusted') THEN event::kinds
        WHEN event = 'neighbor' THEN if(abs(discovery_s) <= 1e7, 'neighbor'::kinds, 'damaged'::kinds)
        WHEN event = 'missed' AND count > 0 THEN 'missed'::kinds
        WHEN event IS NULL AND obud IS NULL THEN 'damaged'::kinds
        ELSE 'other'::kinds
    END AS claimed
    FROM read_json($texts, format = 'newline_delimited', ignore_errors = true, columns = {
        obud: 'VARCHAR', event: 'VARCHAR', pseudonym: 'VARCHAR', time: 'DOUBLE', lat: 'DOUBLE',
        lon: 'DOUBLE', 'by': 'VARCHAR', forecast: 'BOOLEAN', alert: 'BOOLEAN', wait_ms: 'DOUBLE',
        discovery_s: 'DOUBLE', count: 'DOUBLE', lie: 'VARCHAR', doubt: 'VARCHAR', policy: 'VARCHAR',
        problems: 'JSON', received: 'DOUBLE', accepted: 'MAP(VARCHAR, DOUBLE)',
        dropped: 'STRUCT(own DOUBLE, simulated_loss DOUBLE, out_of_range DOUBLE, revoked DOUBLE)'
    })
), checked AS (
    SELECT *, CASE
        WHEN abs(lat) > 90 OR abs(lon) > 180 THEN 'damaged'::kinds
        WHEN time BETWEEN 0 AND 2 ** 33 AND (pseudonym IS NOT NULL OR claimed = 'status'::kinds) THEN claimed
        WHEN claimed IN ('other'::kinds, 'missed'::kinds) THEN claimed
        ELSE 'damaged'::kinds
    END AS kind
    FROM parsed
)
SELECT
    text,
    enum_code(kind) AS kind,
    coalesce(time, 'NaN') AS time,
    coalesce(lat, 'NaN') AS lat,
    coalesce(lon, 'NaN') AS lon,
    CASE
        WHEN kind = 'status'::kinds
        THEN json_array(coalesce(policy, 'unknown')[:80], json_keys(problems)[:64])::VARCHAR
        WHEN strlen(pseudonym) > 32 THEN pseudonym[:32]
        ELSE coalesce(pseudonym, '')
    END AS label,
    CASE
        WHEN kind = 'distrusted'::kinds THEN coalesce(list_position($lies, lie), 0)
        WHEN "by" = 'mac' THEN 2 WHEN "by" = 'signature' THEN 0 WHEN "by" = 'hint' THEN 1
        ELSE -1
    END::TINYINT AS how,
    forecast IS TRUE AS forecast,
    CASE
        WHEN doubt IS NULL OR kind > 'alert'::kinds THEN 0
        ELSE coalesce(list_position($doubts, doubt), 0) + 1
    END::TINYINT AS doubt,
    coalesce(CASE kind
        WHEN 'beacon'::kinds THEN wait_ms
        WHEN 'alert'::kinds THEN wait_ms
        WHEN 'neighbor'::kinds THEN greatest(discovery_s, 0) * 1000
        WHEN 'status'::kinds THEN received - coalesce(list_sum(map_values(accepted)), 0)
            - dropped.own - dropped.simulated_loss - dropped.out_of_range
        ELSE 0
    END, 'NaN') AS value,
    coalesce(dropped.revoked, 0) AS refused
FROM checked
