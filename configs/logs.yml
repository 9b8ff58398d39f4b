# An example for logs that are lines of text, one in each record. It also works on a file:
#   shiftwatch replay access.log --config configs/logs.yml --monitor server_errors

app: logs
kafka:
  brokers: localhost:9092

monitors:
  server_errors:                 # the share of 5xx answers in an nginx or Apache access log
    topic: access
    format: access_log
    kind: rate
    value: status
    match: {min: 500}
    key: []
    time: time

  query_time:                    # ts=2025-03-03T00:16:39Z table=orders took=160.2ms
    topic: queries
    format: logfmt
    kind: level
    value: took
    unit: ms                     # so 2.4s is 2,400
    key: table
    time: ts

  job_failures:                  # {"log": "2025-03-03 00:16:39,123 ERROR [mailer] no route"}
    topic: containers
    line: log
    pattern: '^(?P<at>\S+ \S+) (?P<level>[A-Z]+) +\[(?P<job>[^\]]+)\]'
    kind: rate
    value: level
    match: ERROR
    key: job
    time: at
    timezone: Europe/Berlin
