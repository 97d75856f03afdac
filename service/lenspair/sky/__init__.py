"""Sky maps and their overlap: arrays in, arrays out."""
