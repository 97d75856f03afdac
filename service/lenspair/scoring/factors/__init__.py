"""The evidence beside the sky, one factor to a file. The tables and pages follow this list."""

from lenspair.scoring.factor import Factor
from lenspair.scoring.factors.delay import DelayFactor
from lenspair.scoring.factors.mass import MassFactor
from lenspair.scoring.factors.population import PopulationFactor
from lenspair.scoring.factors.signal import SignalFactor
from lenspair.scoring.factors.spin import SpinFactor

FACTORS: tuple[type[Factor], ...] = (
    DelayFactor,
    MassFactor,
    SpinFactor,
    PopulationFactor,
    SignalFactor,
)
OPTIONAL_FACTORS = tuple(factor for factor in FACTORS if factor.optional)
