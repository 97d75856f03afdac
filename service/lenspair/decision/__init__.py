"""From a pair's statistics to a verdict: SNR, delay prior, thresholds."""
