"""The EKF and the other observers."""
