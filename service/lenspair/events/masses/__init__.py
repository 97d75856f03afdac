"""Likelihoods of the detector-frame chirp mass, one module for each kind of source."""
