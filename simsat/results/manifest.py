"""What a run is, and how it is cut into parts."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from simsat.errors import InputError
from simsat.geometry.time import grid_index, round_time

FORMAT_VERSION = 3
FILE_NAME = "manifest.json"
MOST_BLOCKS = 10_000_000  # a part's name has seven digits for its block
# The fields that decide what a part holds.
_CHECKED = "scenario", "inputs", "policy", "tables", "block_s", "shards", "run_id"


@dataclass(frozen=True)
class Manifest:
    """A part holds one block of time and one shard, which is a run of consecutive terminals.

    Shard k has the terminals from `shards[k]` up to `shards[k + 1]`. `policy` is the fingerprint
    of a user's own. `readings` has a line on how each input file was understood. Every file of
    the run carries `run_id`, which is empty before format version 3.
    """

    simsat_version: str
    scenario: dict[str, Any]
    inputs: dict[str, str]
    policy: str | None
    tables: list[str]
    block_s: float
    shards: list[int]
    notes: list[str]
    complete: bool = False
    readings: list[str] = field(default_factory=list)
    run_id: str = ""

    @property
    def duration_s(self) -> float:
        return float(self.scenario["simulation"]["duration_s"])

    @property
    def block_count(self) -> int:
        return grid_index(self.duration_s, self.block_s)

    @property
    def shard_count(self) -> int:
        return len(self.shards) - 1

    def block_start_s(self, block: int) -> float:
        """The run's end, for the block after the last."""
        return min(float(round_time(np.array(block * self.block_s))), self.duration_s)

    def checksum(self) -> str:
        """It stays the same if an editor sorts the keys, or writes 5.0 as 5."""
        text = json.dumps([getattr(self, name) for name in _CHECKED])
        values = json.loads(text, parse_float=lambda t: int(x) if (x := float(t)) % 1 == 0 else x)
        return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]

    def to_json(self) -> str:
        fields = {"format_version": FORMAT_VERSION, **asdict(self), "checksum": self.checksum()}
        return json.dumps(fields, indent=2) + "\n"

    @classmethod
    def read(cls, folder: Path) -> "Manifest":
        path = folder / FILE_NAME
        if not path.is_file():
            cause = f"it has no {FILE_NAME}" if folder.is_dir() else "there is no such folder"
            cause = "it is a file" if folder.is_file() else cause
            raise InputError(f"{folder} is not a run: {cause}. Give the folder that a run wrote.")
        try:
            fields = json.loads(path.read_bytes())
            version = fields["format_version"]
            manifest = None if version > FORMAT_VERSION else cls._checked(fields)
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path} is damaged, or not simsat's ({_cause(error)}). Restore it."
            ) from None
        if manifest is None:
            raise InputError(
                f"{folder} has format version {version}, and this simsat reads up to "
                f"{FORMAT_VERSION}. Upgrade simsat."
            )
        beyond = (f"{table}/{manifest.block_count:07d}-00000.parquet" for table in manifest.tables)
        if version < 3 and any((folder / name).exists() for name in beyond):
            raise InputError(f"{folder} has more parts than its {FILE_NAME} counts. Restore it.")
        return manifest

    @classmethod
    def _checked(cls, fields: dict[str, Any]) -> "Manifest":
        manifest = TypeAdapter(cls).validate_python(fields)
        shards = manifest.shards
        if len(shards) < 2 or shards[0] != 0 or any(a >= b for a, b in pairwise(shards)):
            raise ValueError("shards do not rise from 0")
        if not 0.0 < manifest.duration_s <= MOST_BLOCKS * manifest.block_s < np.inf:
            raise ValueError("block_s does not fit duration_s")
        if fields["format_version"] >= 3 and fields["checksum"] != manifest.checksum():
            raise ValueError("it was changed after the run wrote it")
        return manifest


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{first['loc'][0]}: {first['msg'].lower()}"
    return f"it has no {error}" if isinstance(error, KeyError) else str(error)
