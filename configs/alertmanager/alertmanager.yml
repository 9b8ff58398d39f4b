# The Alertmanager of docker-compose.yml. It shows alerts at http://localhost:9093, and sends
# nothing until you give the receiver `on-call` somewhere to send them.
route:
  receiver: on-call
  group_by: [alertname, app, monitor, id, severity]  # a message for each, and for its rise
  group_wait: 10s
  group_interval: 1m
  routes:
    # `tail` posts each problem or incident, with its mutes. These rules would repeat it.
    - matchers: ['alertname=~"Shiftwatch(Critical)?(Incident|Problem)Open"']
      receiver: nobody

receivers:
  - name: on-call
    # webhook_configs: [{url: "https://example.org/hook", send_resolved: true}]
  - name: nobody
