"""The default estimator: a fixed-step EKF on AM2 with disturbance states."""
