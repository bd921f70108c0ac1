"""What the service keeps on disk: state, history and the MQTT outbox."""
