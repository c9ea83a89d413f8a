"""Zero forcing over a satellite's 19 beams, against a frequency reuse of 3, at the same power.

The precoder is made from channel knowledge of some age. In that time the beams move over the users.
"""

import numpy as np

import simsat

AGES_S = np.array([0, 0.02, 0.1, 0.2, 0.5])
MORE_DB = np.array([0, 10, 20])  # of power, over TR 38.821's
SCENARIO = {
    "simulation": {"duration_s": 1},
    "constellation": {
        "kind": "elements",
        "semi_major_axis_km": 6978,  # 600 km over the equator, heading east
        "radio": "set1_leo600_ka",
        "beams": {"tiers": 3, "reuse": 3, "interferer_tiers": 0},  # the third tier stays off
    },
    "terminal": {
        "count": 400,
        "region": {"latitude_deg": [-0.35, 0.35], "longitude_deg": [-0.35, 0.35]},
        "environment": "rural",
        "radio": "vsat",
    },
    "handover": {"min_elevation_deg": 86},
    "channel": {"frequencies_hz": [20e9], "state": "los"},
    "output": {"tables": ["handovers"]},
}


def efficiency(gain, interferes=True):
    """The mean bit/s/Hz, from (..., slot, user, stream) amplitudes over the noise."""
    power = np.abs(gain) ** 2 * interferes
    wanted = np.diagonal(power, axis1=-2, axis2=-1)
    return np.log2(1 + wanted / (1 + power.sum(axis=-1) - wanted)).mean(axis=(-2, -1))


def main():
    matrix = simsat.run(simsat.Scenario.from_dict(SCENARIO)).matrix(AGES_S)
    response = matrix.frequency_response(1, 120e3)[:, :, 0, :19, 0, 0, 0]  # (time, terminal, beam)
    response = response * 10 ** (matrix.snr_offset_db / 20)
    # Each of 200 slots serves one user of each beam.
    generator, beam = np.random.default_rng(0), matrix.serving_beam[0]
    users = np.array([generator.choice(np.flatnonzero(beam == k), 200) for k in range(19)]).T
    channel = np.multiply.outer(10 ** (MORE_DB / 20), response[:, users])
    now = channel[:, 0]  # (power, slot, user, beam)

    subband = matrix.beams["subband"].to_numpy()[:19]
    # On the whole band, the same power is a third of the density.
    precoder = np.linalg.inv(now)
    precoder /= np.sqrt(3) * np.linalg.norm(precoder, axis=-2, keepdims=True)
    rates = {
        "Reuse 3": efficiency(now, subband[:, None] == subband) / 3,
        "Reuse 1": efficiency(now / np.sqrt(3)),
    }
    for k, age_s in enumerate(AGES_S):
        rates[f"Zero forcing, {1e3 * age_s:.0f} ms old"] = efficiency(channel[:, k] @ precoder)
    print(f"{'bit/s/Hz in each beam':26}", *(f"{more_db:+5} dB" for more_db in MORE_DB))
    for name, row in rates.items():
        print(f"{name:26}", *(f"{rate:8.2f}" for rate in row))


if __name__ == "__main__":
    main()
