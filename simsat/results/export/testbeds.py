"""The layout `sib19` in the names and units of a testbed's own files.

OpenAirInterface's are those of its doc/ntn-configuration.md. srsRAN's are the options of its `ntn`
table, in the releases that take physical units, and in OCUDU.
"""

from datetime import datetime

import polars as pl

from simsat.errors import InputError, warn
from simsat.results.export.sib19 import KOFFSET, VALIDITY
from simsat.scenario.orbit_queries import STATE_COLUMNS

TESTBEDS = ("oai", "srsran")
_STATE = dict(zip([f"{a}_{x}" for a in ("pos", "vel") for x in "xyz"], STATE_COLUMNS, strict=True))


def for_testbed(table: pl.DataFrame, testbed: str, start: datetime | None) -> pl.DataFrame:
    """One terminal's rows of `sib19` that have a link."""
    if (table := table.filter(link_up=1)).is_empty():
        raise InputError("There is nothing to export: the terminal has no link in that span.")
    # A cell cannot change it without a change of its system information.
    koffset = pl.col(KOFFSET).max().over(pl.col("satellite").rle_id())
    if testbed == "oai":
        if len(jumps_s := table[1:].filter(handover=1)["t_s"]):
            warn(
                "OpenAirInterface replays one satellite with one gateway, and would interpolate "
                f"across the change at {jumps_s[0]:.9g} s. Choose one stay with start_s and end_s."
            )
        return table.select(
            (pl.col("t_s") - pl.first("t_s")).round(9).alias("time_s"),
            *(pl.col(own).alias(name) for name, own in _STATE.items()),
            pl.col("^(position|velocity|ta-).*-r17$"),
            koffset.alias("cellSpecificKoffset_r17"),
            VALIDITY,
        )
    if start is None:
        raise InputError("srsRAN's times are dates. Run the scenario with a simulation.start.")

    def unix_ms(column: str) -> pl.Expr:
        return ((pl.col(column) + start.timestamp()) * 1e3).round().cast(pl.Int64)

    return table.select(
        "t_s",
        "satellite",
        "handover",
        epoch_timestamp=unix_ms("t_s"),
        **_STATE,
        ta_common="ta_common_us",
        ta_common_drift="ta_common_drift_us_s",
        ta_common_drift_variant="ta_common_drift_variant_us_s2",
        cell_specific_koffset=koffset,
        ntn_ul_sync_validity_dur=VALIDITY,
        t_service=unix_ms("t_service_s"),
    )
