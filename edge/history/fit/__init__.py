"""Fit AM2 to a history by maximum likelihood, with priors."""
