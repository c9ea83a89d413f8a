"""The service of terminals with several connections, from that of each connection."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from simsat._numba.threads import batches
from simsat.engine.decide import Batch, Block
from simsat.engine.decisions import Loads
from simsat.engine.service import ServiceMeter, Stretches, span_rows
from simsat.handover.timeline import Timeline

# A connection's second has some tens of stretches, which are kept until they are joined.
_BYTES_PER_SECOND = 2048


def service_spans(meter: ServiceMeter, block: Block, loads: Loads | None) -> Iterator[pl.DataFrame]:
    """A block's rows of `service_spans`, for some terminals at a time."""
    together: dict[str, list[Batch]] = {}
    for batch in block.batches:
        together.setdefault(batch.view.equipment.name, []).append(batch)
    for own in together.values():
        view = own[0].view
        if len(own) == 1:
            yield meter.spans(view, _timeline(block, own[0].members), loads)
            continue
        each_bytes = _BYTES_PER_SECOND * len(own) * (block.end_s - block.start_s)
        for span in batches(len(view.terminals), each_bytes):
            links = [
                meter.stretches(each.view[span], _timeline(block, each.members[span]), loads)
                for each in own
            ]
            yield span_rows(view[span], [joined(links, view.equipment.connection.aggregates)])


def joined(links: Sequence[Stretches], aggregates: bool) -> tuple[np.ndarray, ...]:
    """The columns of `Stretches.counted`, for connections that each cover the same time.

    The state is the best connection's. So are the bits in each direction, unless they are summed.
    """
    # Complex numbers sort by their real part first.
    starts = [each.terminal + 1j * each.start_s for each in links]
    edges = np.unique(np.concatenate(starts))
    held = [
        Stretches._make(column[own.searchsorted(edges, "right") - 1] for column in each)
        for each, own in zip(links, starts, strict=True)
    ]
    start_s, end_s = edges.imag.copy(), np.min([each.end_s for each in held], axis=0)
    rates = np.array([(each.bit_s, each.uplink_bit_s) for each in held])
    bits = np.array([each._replace(start_s=start_s, end_s=end_s).bits() for each in held])
    bits = bits.sum(0) if aggregates else np.take_along_axis(bits, rates.argmax(0)[None], 0)[0]
    state = np.min([each.state for each in held], axis=0)
    return held[0].terminal, start_s, end_s, state, rates[:, 1].max(0) > 0.0, *bits


def _timeline(block: Block, members: Sequence[int]) -> Timeline:
    return Timeline.of([block.earlier[k] for k in members], [block.events[k] for k in members])
