"""The errors of `estimate_from_cir` on urban drops, with the direct path between two bins.

python -m tests.analysis.outside.sounder_errors
"""

import warnings

import numpy as np

import simsat
from simsat.analysis.measure import estimate_from_cir
from simsat.channel.spreads import rms_spread
from tests.analysis.outside.test_sounder import INTERVAL_S, sounded

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for state in ("nlos", "los"):
        drops = simsat.drops(300, environment="urban", state=state, elevation_deg=45)
        amplitudes, delays_s = drops.coefficients[:, 0, 0, 0].astype(complex), drops.delays_s[:, 0]
        power = np.abs(amplitudes) ** 2
        spread_s = rms_spread(delays_s, power)
        k_factor_db = 10 * np.log10(power[:, 0] / power[:, 1:].sum(axis=1))
        print(f"{state}: DS {np.median(spread_s):.3g} s, K {np.median(k_factor_db):.1f} dB")
        for snr_db in (30, 40, 50, 60):
            cir = sounded(amplitudes, delays_s, "fft", 10.5, snr_db)
            found = estimate_from_cir(cir, INTERVAL_S, 2e9, los=state == "los")
            ratio = found["delay_spread_s"].to_numpy() / spread_s
            error_db = found["k_factor_db"].to_numpy() - k_factor_db
            print(
                f"  {snr_db} dB: DS ×{np.median(ratio):.2f} ({np.mean(abs(ratio - 1) < 0.2):.0%}),"
                f" K {np.median(error_db):+.1f} dB ({np.mean(abs(error_db) < 1.5):.0%})"
            )
