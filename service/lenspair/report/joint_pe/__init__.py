"""The folder that hands a pair over to joint parameter estimation."""
