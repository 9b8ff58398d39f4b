"""What methods remember events in. Each of these has a fixed size."""
