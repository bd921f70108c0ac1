"""Run the service's core over a history."""
