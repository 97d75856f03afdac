"""The live alert stream."""
