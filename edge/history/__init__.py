"""Users' files in; replay, calibration and a first configuration out."""
