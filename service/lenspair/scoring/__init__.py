"""Whether a pair is a candidate: factors, thresholds, verdicts and chance."""
