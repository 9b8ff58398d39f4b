"""The demo: a year of New York's flights through a real Kafka and a real worker."""
