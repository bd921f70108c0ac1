"""Nonlinear model predictive control of a ration's streams, solved by acados."""
