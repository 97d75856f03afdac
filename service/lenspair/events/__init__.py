"""What was said of a signal, and its state as a pure function of that, in any order."""
