"""What a campaign simulates: detectors, networks, sources and the SNR grid."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from lenspair.common.validation import StrictModel

# BAYESTAR's cost follows the rate, but at half of this its maps of light sources come out too wide.
SAMPLE_RATE_HZ = 2048


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("give the lower limit first")
    return bounds


Range = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]


class Detector(StrictModel):
    """A noise curve, and the range of factors by which its reach varies between events."""

    noise: str
    """A LALSimulation curve without its ``SimNoisePSD`` prefix, or a file of Hz and ASD."""
    reach: Range = (1.0, 1.0)


class Network(StrictModel):
    """Detectors that observe together, and their share of the maps."""

    detectors: tuple[str, ...] = Field(min_length=1)
    share: PositiveFloat = 1.0


class Population(StrictModel):
    """Sources with log-uniform detector-frame chirp mass and uniform mass ratio."""

    chirp_mass: Range
    mass_ratio: Range
    share: PositiveFloat = 1.0


_O4_DETECTORS = {
    "H1": Detector(noise="aLIGO175MpcT1800545", reach=(0.72, 0.95)),
    "L1": Detector(noise="aLIGO175MpcT1800545", reach=(0.8, 1.0)),
    "V1": Detector(noise="AdVO3LowT1800545", reach=(0.65, 0.95)),
}
_O4_NETWORKS = (
    Network(detectors=("H1",), share=0.05),
    Network(detectors=("L1",), share=0.07),
    Network(detectors=("H1", "L1"), share=0.38),
    Network(detectors=("H1", "V1"), share=0.025),
    Network(detectors=("L1", "V1"), share=0.035),
    Network(detectors=("H1", "L1", "V1"), share=0.44),
)
_O4_POPULATIONS = (
    Population(chirp_mass=(1.1, 1.6), mass_ratio=(0.7, 1.0), share=0.07),
    Population(chirp_mass=(2.0, 6.0), mass_ratio=(0.1, 0.4), share=0.08),
    Population(chirp_mass=(6.5, 22.0), mass_ratio=(0.3, 1.0), share=0.28),
    Population(chirp_mass=(25.0, 90.0), mass_ratio=(0.5, 1.0), share=0.57),
)


class Plan(StrictModel):
    """Everything that decides a campaign's maps. The defaults describe O4."""

    seed: int = Field(default=1, ge=0)
    snr_grid: tuple[PositiveFloat, ...] = Field(
        default=(6.0, 7.5, 9.0, 11.0, 14.0, 18.0, 25.0, 35.0, 50.0), min_length=2
    )
    detectors: dict[str, Detector] = _O4_DETECTORS
    networks: tuple[Network, ...] = Field(default=_O4_NETWORKS, min_length=1)
    populations: tuple[Population, ...] = Field(default=_O4_POPULATIONS, min_length=1)
    low_frequency_hz: PositiveFloat = 20.0
    sample_rate_hz: int = Field(default=SAMPLE_RATE_HZ, ge=512, le=8192)
    """That of the SNR series which BAYESTAR is given."""
    half_rate_below_snr: PositiveFloat | None = None
    """Fainter signals get half of that rate, which saves a third of their time."""

    def sample_rate_for(self, snr: float) -> int:
        """Return the rate in Hz for a signal with this optimal network SNR."""
        return self.sample_rate_hz // (2 if snr < (self.half_rate_below_snr or 0) else 1)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if any(low >= high for low, high in pairwise(self.snr_grid)):
            raise ValueError("snr_grid must be strictly increasing")
        used = {name for network in self.networks for name in network.detectors}
        if unknown := sorted(used - set(self.detectors)):
            raise ValueError(f"no noise curve is given for {', '.join(unknown)}")
        if any(population.mass_ratio[1] > 1 for population in self.populations):
            raise ValueError("mass_ratio is the lighter mass over the heavier: at most 1")
        return self
