"""A dataset's files: its shards, if it has any, and its card. They appear together."""

import hashlib
import json
import math
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import IO, Any

import numpy as np

from simsat._numba.threads import chunks
from simsat.errors import InputError, warn
from simsat.files.atomic import drafting, require_vacant
from simsat.results.export.card import card_text, is_unedited_card
from simsat.results.export.spool import Contents, ExportedArray
from simsat.results.export.windows import Windowed

Writer = Callable[[IO[bytes], Contents], None]

_HEADER_BYTES_PER_ARRAY = 2000


class Publisher:
    """Made before any work, so that files that are in the way are refused at once.

    `options` are the layout's name and the options that were given, for the card's command.
    """

    def __init__(
        self, path: Path, layout: Windowed, options: dict[str, Any], overwrite: bool
    ) -> None:
        self._path, self._layout, self._options = path, layout, options
        self._card, self.shard_mb = path.with_name(f"{path.name}.md"), options.get("shard_mb")
        size = self.shard_mb
        if size is not None and not (isinstance(size, Real) and 0.0 < float(size) < math.inf):
            raise InputError(f"shard_mb is {size!r}. Give a number of megabytes above 0.")
        # The card of a dataset that is gone holds nothing of the user's.
        require_vacant(self._card, overwrite or is_unedited_card(self._card))
        pattern = (
            rf"{re.escape(path.stem)}-(train|validation|test)-\d{{5,}}{re.escape(path.suffix)}"
        )
        beside = path.parent.iterdir() if path.parent.is_dir() else ()
        self._stale = [each for each in beside if re.fullmatch(pattern, each.name)]
        if size is None:  # only the shards that a card ties to this name
            listed = self._card.read_text("utf-8", "replace") if self._card.is_file() else ""
            self._stale = [each for each in self._stale if overwrite and each.name in listed]
        for each in self._stale:
            require_vacant(each, overwrite)

    def write(
        self, file: IO[bytes], write: Writer, contents: Contents, entries: Sequence[int]
    ) -> None:
        """Fill `file`, which takes the dataset's name, and put the other files beside it."""
        path, layout, sums = self._path, self._layout, {}
        for note in layout.notes:
            warn(note)
        about = json.loads(str(contents.values["about"])) | layout.findings(contents)
        values = contents.values | {"about": json.dumps(about)}
        shards = {} if self.shard_mb is None else dict(self._shards(contents, entries))
        slim = {n: v for n, v in values.items() if n == "about" or isinstance(v, np.ndarray)}
        with tempfile.TemporaryDirectory(prefix=".simsat-", dir=path.parent) as scratch:
            for name, groups in shards.items():
                with drafting(Path(scratch, name), False) as shard:
                    write(shard, Contents(slim, groups, contents.spool))
                    sums[name] = _sha256(shard)
            if shards:
                write(file, Contents(values | {"shards": list(shards)}, {}, contents.spool))
            else:
                write(file, replace(contents, values=values))
            sums = {path.name: _sha256(file), **sums}
            with drafting(self._card, True) as card:
                card.write(card_text(layout, contents, about, self._options, sums).encode())
                for each in self._stale:
                    each.unlink(missing_ok=True)
                for name in shards:
                    Path(scratch, name).replace(path.with_name(name))

    def _shards(
        self, contents: Contents, entries: Sequence[int]
    ) -> Iterator[tuple[str, dict[str, list[ExportedArray]]]]:
        """Each shard's name, and its part of one set. A shard has at least one window."""
        assert self.shard_mb is not None
        scales = sum(v.nbytes for v in contents.values.values() if isinstance(v, np.ndarray))
        for group, arrays in contents.groups.items():
            count, terminals, kept = arrays[0].shape[0], arrays[0].terminals, arrays[0].kept
            room = 1e6 * self.shard_mb - _HEADER_BYTES_PER_ARRAY * (len(arrays) + 4) - scales
            # HDF5 holds each flag twice.
            size = sum(array.nbytes * (2 if array.dtype == bool else 1) for array in arrays)
            starts = np.cumsum([0, *(entries[k] for k in terminals)])
            spooled = range(count) if kept is None else np.flatnonzero(kept)
            for number, span in enumerate(chunks(count, max(int(room * count / size), 1))):
                first, stop = spooled[span.start], spooled[span.stop - 1] + 1
                low, high = starts.searchsorted(first, "right") - 1, starts.searchsorted(stop)
                own = [
                    replace(
                        array,
                        shape=(span.stop - span.start, *array.shape[1:]),
                        terminals=terminals[low:high],
                        kept=None if kept is None else kept[first:stop],
                        rows=range(first - starts[low], stop - starts[low]),
                    )
                    for array in arrays
                ]
                yield f"{self._path.stem}-{group}-{number:05}{self._path.suffix}", {group: own}


def _sha256(file: IO[bytes]) -> str:
    file.seek(0)
    return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
