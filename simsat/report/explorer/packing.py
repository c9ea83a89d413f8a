"""The data of the interactive plots, as JSON for the page. data/plots.js unpacks and draws them.

Python makes no Bokeh model: one terminal's would cost as much as the data of twenty.
"""

import base64
import json
import zlib
from typing import Any

import numpy as np
import polars as pl


def floats(values: pl.Series) -> np.ndarray:
    """Values as float32, with NaN for null."""
    return values.cast(pl.Float32).to_numpy()


def packed(data: Any) -> str:
    """JSON of `[data, arrays]`, which is safe within a script element.

    In `data`, a numpy array becomes `{"array": k}`. Equal arrays, such as the times of all curves,
    share one of the `arrays`: the type, the shape, and the deflated bytes in base64.
    """
    found: dict[tuple[str, tuple[int, ...], str], int] = {}

    def reference(values: np.ndarray | np.generic) -> Any:
        if isinstance(values, np.generic):
            return values.item()
        little = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        # All first bytes, then all second bytes, and so on: the high ones repeat, and deflate well.
        planes = little.reshape(-1, 1).view(np.uint8).T.tobytes()
        key = values.dtype.name, values.shape, base64.b64encode(zlib.compress(planes)).decode()
        return {"array": found.setdefault(key, len(found))}

    text = json.dumps(data, default=reference, allow_nan=False, separators=(",", ":"))
    return f"[{text},{json.dumps(list(found))}]".replace("<", "\\u003c")
