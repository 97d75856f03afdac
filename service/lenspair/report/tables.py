"""Records as flat tables: CSV, and Astropy's."""

import csv
import json
from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from lenspair.common.workers import batched
from lenspair.report.records import Record
from lenspair.scoring.factors import FACTORS

if TYPE_CHECKING:
    from astropy.table import Table

Columns = Mapping[str, type]


def _columns(**names_by_type: str) -> dict[str, type]:
    types = {"text": str, "number": float, "flag": bool}
    return {name: types[kind] for kind, names in names_by_type.items() for name in names.split()}


# New columns go last, for readers that count.
EVENT_COLUMNS = _columns(
    text="id time alert_type detectors snr_source duplicate_of group pipeline search "
    "classification properties",
    number="gps_time snr area90_deg2 distance_mpc far_hz",
    flag="significant retracted mock",
) | _columns(
    number="chirp_mass chirp_mass_low chirp_mass_high p_astro",
    text="chirp_mass_from aliases map_kind omitted_by",
)
EVENT_COLUMNS |= _columns(number="chi_eff chi_eff_low chi_eff_high")
CANDIDATE_COLUMNS = _columns(
    text="first second routes triage statistic calibration rule_id",
    number="delay_s bayes_factor false_positive_probability expected_by_chance sky_bayes_factor "
    "delay_bayes_factor posterior_overlap npo cr90 cross_hpd bayes_factor_threshold "
    "sky_bayes_factor_threshold npo_threshold cr90_threshold cross_hpd_threshold fpr keep "
    "expected_chance_candidates triaged_bayes_factor",
    flag="npo_passes cr90_passes cross_hpd_passes clamped withdrawn changed_since_triage",
) | _columns(
    number="first_chirp_mass second_chirp_mass mass_bayes_factor signal_probability "
    "false_alarm_rate_per_year",
    text="evidence",
)
CANDIDATE_COLUMNS |= _columns(
    number="lensing_probability lensed_fraction chance_candidates_as_high first_chirp_mass_low "
    "first_chirp_mass_high second_chirp_mass_low second_chirp_mass_high",
    text="first_chirp_mass_from second_chirp_mass_from pair_id",
)
CANDIDATE_COLUMNS |= _columns(number="population_bayes_factor", flag="mock")
CANDIDATE_COLUMNS |= {factor.column: float for factor in FACTORS}
CANDIDATE_COLUMNS |= _columns(
    number="ln_coherence_ratio ln_coherence_ratio_error", text="joint_pe_method joint_pe_link note"
)
MULTIPLET_COLUMNS = _columns(
    text="events",
    number="span_s weakest_bayes_factor joint_sky_bayes_factor combined_ra_deg combined_dec_deg "
    "combined_area90_deg2",
    flag="dismissed",
)
EVERY_PAIR_COLUMNS = CANDIDATE_COLUMNS | {"candidate": bool}

_UNITS = {
    "delay_s": "s",
    "gps_time": "s",
    "area90_deg2": "deg2",
    "distance_mpc": "Mpc",
    "far_hz": "Hz",
    "false_alarm_rate_per_year": "1/yr",
} | {
    name: "solMass"
    for name, kind in (EVENT_COLUMNS | CANDIDATE_COLUMNS).items()
    if "chirp_mass" in name and kind is float
}
_ROWS_AT_ONCE = 5000
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(records: Iterable[Record], columns: Columns, stream: TextIO) -> None:
    """Write CSV in which a spreadsheet will take no text for a formula."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    for record in records:
        cells = (_cell(record[name]) for name in columns)
        writer.writerow(
            f"'{cell}"
            if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
            else cell
            for cell in cells
        )


def as_table(records: Iterable[Record], columns: Columns) -> "Table":
    """Build a table with units, masking missing values."""
    from astropy.table import Column, MaskedColumn, Table

    parts: dict[str, list[Any]] = {name: [np.empty(0, kind)] for name, kind in columns.items()}
    missing: dict[str, list[Any]] = {name: [np.empty(0, bool)] for name in columns}
    for rows in batched(records, _ROWS_AT_ONCE):  # Arrays take far less memory than records.
        for name, kind in columns.items():
            cells = np.fromiter(map(itemgetter(name), rows), object, len(rows))
            missing[name].append(np.equal(cells, None))  # type: ignore[call-overload]
            cells[missing[name][-1]] = kind()
            parts[name].append(np.array(list(map(_cell, cells)) if kind is str else cells, kind))
    table = Table()
    for name in columns:
        column = Column(np.concatenate(parts.pop(name)), unit=_UNITS.get(name))
        mask = np.concatenate(missing[name])
        table[name] = MaskedColumn(column, mask=mask) if mask.any() else column
    return table


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return ",".join(value)
    return json.dumps(value) if isinstance(value, dict) else value
