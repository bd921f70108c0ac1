"""The service: read, step, write, record. `loop.Service` puts the parts together."""
