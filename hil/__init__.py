"""The laptop side: a simulated ADM1 plant, scenarios, reports and benchmarks."""
