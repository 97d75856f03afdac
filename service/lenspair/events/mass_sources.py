"""Which of a signal's sources of mass to believe. They share information, so only one is used."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lenspair.events.alert import (
    Alert,
    AlertType,
    CatalogEntry,
    MapKind,
    MapSummary,
    MassBins,
)
from lenspair.events.event import Event, best_maps_first, is_early_warning, map_kind, newest_first
from lenspair.events.history import Downsampled
from lenspair.events.masses import from_bins
from lenspair.events.masses.from_map import HORIZON, from_reading
from lenspair.events.masses.likelihood import Grade, Mass, MassSource
from lenspair.events.masses.posterior import Posterior, Samples, from_bounds
from lenspair.events.masses.stated import from_classes, from_value
from lenspair.events.runs import Run, reach_at
from lenspair.events.snr import SnrSource, snr_from_log_bsn
from lenspair.sky.antenna import mean_response
from lenspair.sky.distance import quantiles_from_moments
from lenspair.sky.screen import cell_probabilities

_USUAL_NETWORKS = {1: ("L1",), 2: ("H1", "L1")}
_TYPICAL_DISTANCE_SD = 0.3
_DISAGREEMENT = math.log(2)
_HEAVIEST_FOR_REACH = 50.0  # Heavier signals' templates are often far off.


def posterior_of(
    user_mass: float | None, catalog: Sequence[CatalogEntry], samples: Samples | None
) -> Posterior | None:
    """Return what parameter estimation says. An override of the mass leaves only the spin."""
    chi_eff = next((row.chi_eff for row in catalog if row.chi_eff), None)
    masses = ((row.chirp_mass, row.chirp_mass_sd) for row in catalog if row.chirp_mass)
    if samples:
        posterior = samples.posterior
    elif chi_eff:
        posterior = from_bounds(chi_eff, *next(masses, (None, None)))
    else:
        return None
    return (
        Posterior(posterior.likelihood.spin_alone(), posterior.chi_eff) if user_mass else posterior
    )


class MassSources:
    """A signal's maps and bins, read as masses."""

    def __init__(
        self,
        signal: Event,
        alerts: Sequence[Alert],
        bins: Sequence[MassBins],
        downsampled: Downsampled,
        runs: Sequence[Run],
    ) -> None:
        self._signal, self._downsampled, self._runs = signal, downsampled, runs
        self._alerts, self._bins = alerts, bins
        # An early warning's template stops far below the band that sets the horizon.
        early = _early_warnings(alerts)
        located = [
            a for a in best_maps_first(alerts) if _summary(a).distance_mpc and a not in early
        ]
        self._bayestar = [alert for alert in located if _is_bayestar(alert)]
        self._located = self._bayestar or located

    def best(
        self,
        user_mass: float | None,
        catalog: Sequence[CatalogEntry],
        samples: Samples | None = None,
    ) -> Mass | None:
        """Return the user's mass, else that of samples, a catalogue, bins, a map or the class."""
        row = next((row for row in catalog if row.chirp_mass), None)
        posterior = posterior_of(user_mass, catalog, samples)
        return (
            (from_value(MassSource.USER, user_mass) if user_mass else None)
            or (posterior and posterior.mass(MassSource.SAMPLES if samples else MassSource.CATALOG))
            or (row and from_value(MassSource.CATALOG, row.chirp_mass or 0, row.chirp_mass_sd))
            or self._from_bins()
            or (self._from_map(self._located[0]) if self._located else None)
            or from_classes(self._signal.details.classification)
        )

    def reach_ratio(self, mass: Mass | None) -> float | None:
        """Return the detectors' reach over the assumed one, if a mass is known without the map."""
        if not mass or mass.source in (MassSource.MAP, MassSource.CLASS) or not self._bayestar:
            return None
        reading = self._from_map(self._bayestar[0]) if mass.median < _HEAVIEST_FOR_REACH else None
        return math.pow(reading.peak / mass.median, HORIZON.power) if reading else None

    @property
    def newest_bins(self) -> MassBins | None:
        """The bins to show: those from posterior samples, if there are any."""
        ranked = sorted(self._ranked_bins, key=lambda bins: not bins.from_samples)
        return MassBins(ranked[0].edges, ranked[0].probabilities) if ranked else None

    @cached_property
    def _ranked_bins(self) -> list[MassBins]:
        """Newest first. A file is taken to be as new as the newest BAYESTAR map."""

        def recency(bins: MassBins) -> tuple[object, ...]:
            alert = self._carrier(bins) or next(iter(self._bayestar), self._alerts[0])
            return (
                alert.created,
                bins.version,
                bins.probabilities,
                bins.edges,
                bins.alert_digest or "",
            )

        return sorted(self._bins, key=recency, reverse=True)

    def _carrier(self, bins: MassBins) -> Alert | None:
        return next((alert for alert in self._alerts if alert.digest == bins.alert_digest), None)

    def _from_bins(self) -> Mass | None:
        quick = next((bins for bins in self._ranked_bins if not self._is_sampled(bins)), None)
        sampled = next((bins for bins in self._ranked_bins if self._is_sampled(bins)), None)
        histogram = self._from_histogram(sampled) if sampled else None
        if quick is None:
            return histogram
        if self._is_burst():
            return histogram or from_bins.from_burst(quick.edges, quick.probabilities)
        if not self._bayestar:
            return histogram or self._from_histogram(quick)
        template = self._from_template(quick)
        return template if template and not _disagree(template, histogram) else histogram

    def _is_burst(self) -> bool:
        details = self._signal.details
        if details.pipeline or details.group or self._bayestar:
            return (details.pipeline or "").lower() == "cwb" or details.group == "Burst"
        # Of the searches that give bins, only cWB gives no distance to redshift them by.
        maps = (alert.map for alert in self._alerts if alert.map)
        return any(each.kind == MapKind.SEARCH and not each.distance_mpc for each in maps)

    def _is_sampled(self, bins: MassBins) -> bool:
        if bins.from_samples or (self._signal.details.pipeline or "").lower() == "aframe":
            return True
        # An update may carry either kind beside its map, so bins are what they were at first.
        copies = (each for each in self._bins if each.probabilities == bins.probabilities)
        carriers = [self._carrier(each) for each in copies if not each.from_samples]
        alerts = [each for each in carriers if each and each.type != AlertType.MAP]
        if len(alerts) < len(carriers):  # They are also in the search's own file.
            return False
        return map_kind(newest_first(alerts)[-1]) == MapKind.PE

    def _from_histogram(self, bins: MassBins) -> Mass | None:
        maps = (a for a in best_maps_first(self._alerts) if _summary(a).distance_mpc)
        distances = next((_distances(_summary(alert)) for alert in maps), None)
        return from_bins.from_histogram(bins.edges, bins.probabilities, distances)

    def _from_template(self, bins: MassBins) -> Mass | None:
        """Invert bins with their own map; None if they are of a template since replaced."""
        newest, *older = self._bayestar
        carrier = self._carrier(bins)
        own = carrier if carrier and carrier in self._bayestar else newest
        mass = from_bins.invert(bins.edges, bins.probabilities, _distances(_summary(own)))
        if older and _disagree(mass, latest := self._from_map(newest)):
            suspects = older if own is newest else [own]
            readings = [self._from_map(alert) for alert in suspects]
            if any(_disagree(each, latest) and not _disagree(each, mass) for each in readings):
                return None
        return mass

    def _from_map(self, alert: Alert) -> Mass | None:
        signal, summary = self._signal, _summary(alert)
        usual = _USUAL_NETWORKS.get(signal.detector_count, ("H1", "L1", "V1"))
        reach, known = reach_at(
            self._runs, signal.time, alert.detectors or signal.detectors or usual
        )
        cells = cell_probabilities(self._downsampled(summary.id))
        response = mean_response(cells, reach, signal.time.timestamp() if signal.time else None)
        if summary.log_bsn is not None:
            snr, grade = snr_from_log_bsn(summary.log_bsn), Grade.MAP if known else Grade.WIDE_MAP
        else:
            guessed = signal.snr_source == SnrSource.AREA
            snr, grade = signal.snr or 0.0, Grade.ROUGH_MAP if guessed else Grade.WIDE_MAP
        if not (response and snr and summary.distance_mpc):
            return None
        vetted = alert.type in (AlertType.INITIAL, AlertType.UPDATE) or not _is_bayestar(alert)
        return from_reading(math.log(summary.distance_mpc * snr / response), grade, vetted=vetted)


def _summary(alert: Alert) -> MapSummary:
    assert alert.map is not None
    return alert.map


def _is_bayestar(alert: Alert) -> bool:
    return _summary(alert).log_bsn is not None or _summary(alert).kind == MapKind.BAYESTAR


def _early_warnings(alerts: Sequence[Alert]) -> list[Alert]:
    """Find the early warnings, and the bare maps that are theirs or were made before them."""
    early = list(filter(is_early_warning, alerts))
    maps = {alert.map.id for alert in early if alert.map}
    sent = [alert.created for alert in early if alert.type == AlertType.EARLYWARNING]

    def is_theirs(bare: Alert) -> bool:
        # A map without a DATE is dated by its event, which says nothing of when it was made.
        before = bare.created != bare.time and any(bare.created <= each for each in sent)
        return before or _summary(bare).id in maps

    return early + [a for a in alerts if a.type == AlertType.MAP and a.map and is_theirs(a)]


def _distances(summary: MapSummary) -> NDArray[np.float64]:
    if summary.distance_quantiles_mpc:
        return np.array(summary.distance_quantiles_mpc)
    mean = summary.distance_mpc or 0.0
    return quantiles_from_moments(mean, summary.distance_sd_mpc or _TYPICAL_DISTANCE_SD * mean)


def _disagree(a: Mass | None, b: Mass | None) -> bool:
    return a is not None and b is not None and abs(math.log(a.peak / b.peak)) > _DISAGREEMENT
