# What the demo tracks, all at default options. A record's key is the airport, and its value is:
#   {"scheduled":"2013-01-01T10:15:00Z","carrier":"UA","origin":"EWR","dest":"IAH",
#    "cancelled":false,"delay":2}
app: demo
monitors:
  cancelled-flights:
    topic: flights
    kind: rate
    value: cancelled
    key: []
    time: scheduled
    incidents: {by: [origin, carrier], bucket: 1h, direction: up, timezone: America/New_York}

  cancellations:
    topic: flights
    kind: rate
    value: cancelled
    time: scheduled

  carrier-cancellations:
    topic: flights
    kind: rate
    value: cancelled
    key: carrier
    time: scheduled

  airports:
    topic: flights
    kind: mix
    value: origin
    key: carrier
    time: scheduled

  delay-minutes:
    topic: flights
    kind: level
    value: delay
    where: {cancelled: false}
    time: scheduled
