"""The peers' side of each comparison. Each module runs in the peers' environment, and has `solve(task)`."""
