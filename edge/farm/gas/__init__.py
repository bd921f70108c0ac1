"""The gas side: how much gas is made, how full the holder is, and how the gas answers a dose."""
