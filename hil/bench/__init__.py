"""Benchmarks and campaigns: `digester-hil bench NAME` runs the module of that name."""
