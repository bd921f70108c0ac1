"""Nonlinear model predictive control of the feed, solved by acados."""
