"""Small seeded recordings, as files."""

import numpy as np


def noise(epochs, sensors=12, seed=0):
    return np.random.default_rng(seed).normal(size=(epochs, sensors, 2))


def write(path, values, epochs=None, labels=None):
    """`values` is epochs × sensors × two modalities, or epochs × sensors of p-values. NaN is left empty."""
    header = "epoch,sensor," + ("a,b" if values.ndim == 3 else "p") + ("" if labels is None else ",label")
    lines = [header]
    for index, epoch in enumerate(epochs or range(1, len(values) + 1)):
        for place, reading in enumerate(values[index]):
            cells = ["" if np.isnan(value) else f"{value:.5g}" for value in np.atleast_1d(reading)]
            cells += [] if labels is None else [str(int(labels[index, place]))]
            lines.append(",".join([str(epoch), f"s{place}", *cells]))
    path.write_text("\n".join(lines) + "\n")
    return str(path)
