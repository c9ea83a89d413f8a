"""Train a channel predictor on exported windows, and set it beside the dataset's baselines.

Still channels want a filter that averages noise away, and fading ones a filter that extrapolates.
So windows are classed by how fast their history changes, and each class gets its own linear filter.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

import simsat

HISTORY = 16  # samples that the predictor sees
AHEAD = np.array([1, 2, 4, 8, 16])  # samples from the last of them to those that it predicts


def examples(data, part):
    """Noisy histories (window, subcarrier, time), their true futures, and each window's power."""
    seen, true = (data[f"{part}/{name}"][:, :, 0, 0].mT for name in ("noisy_response", "response"))
    # Gains differ by tens of decibels, so scale each window by what the predictor has seen of it.
    scale = np.sqrt(
        np.mean(np.abs(seen[..., :HISTORY].astype(complex)) ** 2, (1, 2), keepdims=True)
    )
    seen, true = seen / scale, true / scale
    return seen[..., :HISTORY], true[..., HISTORY - 1 + AHEAD], np.mean(abs(true) ** 2, axis=(1, 2))


def restlessness(history):
    return np.mean(np.abs(np.diff(history)) ** 2, axis=(1, 2))


def train(history, future):
    """The bounds between the classes, and least-squares filters (class, time, horizon)."""
    bounds = np.quantile(restlessness(history), np.arange(1, 8) / 8)
    classes = np.digitize(restlessness(history), bounds)
    filters = [
        np.linalg.lstsq(np.vstack(history[classes == k]), np.vstack(future[classes == k]))[0]
        for k in range(len(bounds) + 1)
    ]
    return bounds, np.array(filters)


def predict(history, bounds, filters):
    return history @ filters[np.digitize(restlessness(history), bounds)]


def main():
    part = {"simulation.duration_s": 200, "terminal.count": 10}  # 10 of each kind
    run = simsat.run(simsat.Scenario.from_file("dataset", part))
    options = {"layout": "windows", "subcarriers": 16, "spacing_hz": 360e3, "snr_db": 20}
    with tempfile.TemporaryDirectory() as folder:
        path = simsat.export(run, Path(folder, "windows.npz"), compensate=True, **options)
        with np.load(path) as data:
            train_history, train_future, _ = examples(data, "train")
            history, future, power = examples(data, "test")
            baselines = json.loads(data["about"].item())["baselines"]

    error = np.abs(predict(history, *train(train_history, train_future)) - future) ** 2
    trained_db = 10 * np.log10(np.mean(error / power[:, None, None], axis=(0, 1)))
    print(f"{len(train_future):,} windows to train on, and {len(future):,} from other places")
    for name, row in {
        "NMSE in dB; ms ahead": AHEAD,
        "Last value held": baselines["hold_db"],
        "One linear filter": baselines["linear_db"],
        "A filter for each class": trained_db,
        "Floor": baselines["floor_db"],
    }.items():
        print(f"{name:24}", *(f"{value:6.1f}" for value in row))


if __name__ == "__main__":
    main()
