# An example. It expects JSON records such as this one on the topic `payments`, keyed by merchant:
#   {"status": "declined", "method": "card", "country": "DE", "latency_ms": 212}
# docs/reference/config.md lists every setting.

app: shop                        # the consumer group; outputs go to shop.incidents and shop.changes
kafka:
  brokers: localhost:9092
web:
  port: 6066                     # the page and /metrics, on loopback

monitors:
  failures:                      # the share of payments that fail, for each merchant
    topic: payments
    kind: rate
    value: status
    match: {in: [declined, error]}
    options: {min_change: 0.02, direction: up}
    incidents: {by: [method, country], direction: up}

  methods:                       # how people pay, in each country
    topic: payments
    kind: mix
    value: method
    key: country

  latency:                       # how long a payment typically takes, by method
    topic: payments
    kind: level
    value: latency_ms
    key: method
