"""Where a run's parts are kept: in memory, or in a folder of Parquet files."""

import os
import re
import shutil
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import filelock
import polars as pl

from simsat._numba.threads import thread_map
from simsat.errors import InputError
from simsat.results import part_files
from simsat.results.manifest import FILE_NAME, Manifest

Part = tuple[int, int]  # block, shard
STATIC_TABLES = ("terminals", "satellites", "tracks")

_PROGRESS = ".progress"
_CURE = "Copy the run's folder again, or run its scenario with --resume to recompute the file."
# A lazy table may be asked for its first rows only, so a larger one is not read through.
_MOST_VERIFIED_BYTES = 2e9


class Store(ABC):
    """A block of a shard counts as done once all its tables are stored."""

    can_resume = False
    """Whether a later process can go on from here, so that checkpoints are of use."""

    @contextmanager
    def lock(self, name: str, wait_s: float = 0.0) -> Iterator[None]:
        """Keep other processes out, where there can be any."""
        yield

    def belong_to(self, run_id: str) -> None:  # noqa: B027 (only files can be mixed up)
        """Mark what is written from now on as that run's, and accept no other run's."""

    def rewind_damaged(self, manifest: Manifest) -> None:  # noqa: B027 (only files get damaged)
        """Count nothing as done in a shard with a lost or spoilt part or checkpoint."""

    def scratch(self, name: str) -> "Store":
        """A store of the same kind, for what is needed only until the run is complete."""
        return MemoryStore()

    def rewind(self, shard: int) -> None:
        """Count nothing as done in a shard."""
        raise NotImplementedError

    def holds(self, part: Part, tables: Iterable[str]) -> bool:
        """Whether an earlier attempt left the part undamaged, so that it need not be computed."""
        return False

    @abstractmethod
    def write_manifest(self, manifest: Manifest) -> None: ...

    @abstractmethod
    def write_static(self, name: str, frame: pl.DataFrame) -> None: ...

    @abstractmethod
    def write_part(self, part: Part, frames: dict[str, pl.DataFrame], state: bytes = b"") -> None:
        """`state` is what the shard needs to go on after this block.

        `frames` is empty for a part that the store `holds`.
        """

    def read_state(self, shard: int) -> bytes:
        """The checkpoint of the last block done, from which a run resumes."""
        raise NotImplementedError

    @abstractmethod
    def blocks_done(self, shard: int) -> int:
        """How many blocks of a shard are stored, while the run is incomplete."""

    @abstractmethod
    def size_bytes(self, table: str, part: Part, terminal: str | None = None) -> int:
        """Of what `scan` has to read for that part and terminal."""

    @abstractmethod
    def read_static(self, name: str) -> pl.DataFrame: ...

    @abstractmethod
    def scan(self, table: str, parts: Sequence[Part], terminal: str | None = None) -> pl.LazyFrame:
        """One or more parts, in that order: all their rows, or those of one terminal."""


class MemoryStore(Store):
    def __init__(self) -> None:
        self._static: dict[str, pl.DataFrame] = {}
        self._parts: dict[Part, dict[str, pl.DataFrame]] = {}
        self._done: dict[int, int] = {}
        self._spans: dict[tuple[str, Part], dict[str, tuple[int, int]]] = {}

    def write_manifest(self, manifest: Manifest) -> None:
        """Do nothing: in memory, the `Run` holds its manifest."""

    def write_static(self, name: str, frame: pl.DataFrame) -> None:
        self._static[name] = frame

    def write_part(self, part: Part, frames: dict[str, pl.DataFrame], state: bytes = b"") -> None:
        self._parts[part], self._done[part[1]] = frames, part[0] + 1

    def blocks_done(self, shard: int) -> int:
        return self._done.get(shard, 0)

    def size_bytes(self, table: str, part: Part, terminal: str | None = None) -> int:
        return int(self._rows(table, part, terminal).estimated_size())

    def read_static(self, name: str) -> pl.DataFrame:
        return self._static[name]

    def scan(self, table: str, parts: Sequence[Part], terminal: str | None = None) -> pl.LazyFrame:
        return pl.concat(
            [self._rows(table, part, terminal) for part in parts], rechunk=False
        ).lazy()

    def _rows(self, table: str, part: Part, terminal: str | None) -> pl.DataFrame:
        """A terminal's rows are together in each part, so a slice serves, and copies nothing."""
        frame = self._parts[part][table]
        if terminal is None:
            return frame
        if (table, part) not in self._spans:
            counts, names = frame["terminal"].rle().struct.unnest().select("len", "value")
            spans = zip(accumulate(counts, initial=0), counts, strict=False)
            self._spans[table, part] = dict(zip(names, spans, strict=False))
        return frame.slice(*self._spans[table, part].get(terminal, (0, 0)))


class FolderStore(Store):
    """Every file appears whole or not at all. Processes may write different shards at once.

    A checkpoint's name is the count of blocks done. So a process that follows the progress opens
    no file, which on Windows would keep the writer from replacing it.
    """

    can_resume = True

    def __init__(self, folder: Path) -> None:
        self.folder = folder.expanduser().absolute()
        self._verified: dict[Path, tuple[int, int]] = {}

    def __reduce__(self) -> tuple[type, tuple[Path], dict[str, str]]:
        return type(self), (self.folder,), {"_run_id": self._run_id}

    @cached_property
    def _run_id(self) -> str:
        return Manifest.read(self.folder).run_id if self.holds_run() else ""

    def belong_to(self, run_id: str) -> None:
        self._run_id = run_id

    def holds_run(self) -> bool:
        return (self.folder / FILE_NAME).exists()

    def is_vacant(self) -> bool:
        """Absent, empty, or holding only the first files of a run that died before its manifest."""
        if not self.folder.is_dir():
            return not self.folder.exists()
        names = {path.name for path in self.folder.iterdir()}
        ours = {_PROGRESS, *(f"{name}.parquet" for name in STATIC_TABLES)}
        return not names or (_PROGRESS in names and names <= ours)

    @contextmanager
    def lock(self, name: str, wait_s: float = 0.0) -> Iterator[None]:
        """A lock that one process holds at a time. The system frees it if that process dies."""
        self._require_readable_name()
        (self.folder / _PROGRESS).mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.folder / _PROGRESS / f"{name}.lock")
        try:
            lock.acquire(timeout=wait_s)
        except filelock.Timeout:
            raise InputError(
                f"Another process is writing {self.folder}. Wait for it, stop it, or choose "
                "another folder."
            ) from None
        try:
            yield
        finally:
            lock.release()

    def scratch(self, name: str) -> "FolderStore":
        store = FolderStore(self.folder / _PROGRESS / name)
        store.belong_to(self._run_id)
        return store

    def tidy(self) -> None:
        """Remove the locks and counters of a complete run."""
        shutil.rmtree(self.folder / _PROGRESS, ignore_errors=True)

    def is_undamaged(self, manifest: Manifest) -> bool:
        """Whether a complete run has every file, each as it was written."""
        statics = (self.folder / f"{name}.parquet" for name in STATIC_TABLES)
        return all(map(self._is_sound, statics)) and all(
            self._holds_all(manifest, shard, manifest.block_count)
            for shard in range(manifest.shard_count)
        )

    def rewind_damaged(self, manifest: Manifest) -> None:
        for shard in range(manifest.shard_count):
            done = manifest.block_count if manifest.complete else self.blocks_done(shard)
            can_go_on = manifest.complete or (
                0 < done <= manifest.block_count and self.read_state(shard)
            )
            if not (can_go_on and self._holds_all(manifest, shard, done)):
                self.rewind(shard)
            elif manifest.complete:
                self._write_checkpoint(shard, done, b"finished")

    def rewind(self, shard: int) -> None:
        for done in self._checkpoints(shard):
            self._checkpoint(shard, done).unlink()

    def holds(self, part: Part, tables: Iterable[str]) -> bool:
        return all(self._is_sound(self._path(table, part)) for table in tables)

    def write_manifest(self, manifest: Manifest) -> None:
        self._write_whole(self.folder / FILE_NAME, manifest.to_json().encode())

    def write_static(self, name: str, frame: pl.DataFrame) -> None:
        self._write_table(self.folder / f"{name}.parquet", frame)

    def write_part(self, part: Part, frames: dict[str, pl.DataFrame], state: bytes = b"") -> None:
        thread_map(lambda table: self._write_table(self._path(table, part), frames[table]), frames)
        self._write_checkpoint(part[1], part[0] + 1, state)

    def blocks_done(self, shard: int) -> int:
        """The count in the checkpoint's name. If that is lost it is 0, and all is done again."""
        if counts := self._checkpoints(shard):
            return max(counts)
        version_1 = self.folder / _PROGRESS / f"{shard:05d}"  # its first word is the count
        with suppress(OSError, ValueError), version_1.open("rb") as file:
            done, _ = map(int, file.readline().split())
            return done
        return 0

    def read_state(self, shard: int) -> bytes:
        """The shard's checkpoint, or empty if it is damaged."""
        done = self.blocks_done(shard)
        with suppress(FileNotFoundError):
            heading, _, state = self._checkpoint(shard, done).read_bytes().partition(b"\n")
            return state if heading == self._heading(shard, done, state) else b""
        return b""

    def size_bytes(self, table: str, part: Part, terminal: str | None = None) -> int:
        """0 for a file that is missing, which `scan` then names."""
        return (_stamp(self._path(table, part)) or (0,))[0]

    def read_static(self, name: str) -> pl.DataFrame:
        return collect(self._scan([self.folder / f"{name}.parquet"]), self.folder)

    def scan(self, table: str, parts: Sequence[Part], terminal: str | None = None) -> pl.LazyFrame:
        rows = self._scan([self._path(table, part) for part in parts])
        return rows if terminal is None else rows.filter(pl.col("terminal") == terminal)

    def _scan(self, paths: list[Path]) -> pl.LazyFrame:
        self._require_readable_name()
        sizes = (path.stat().st_size for path in paths if path.exists())
        verify = len(paths) == 1 or sum(sizes) <= _MOST_VERIFIED_BYTES
        for path in paths:
            if fault := self._fault(path, verify=verify):
                raise InputError(f"{path} {fault}. {_CURE}")
        return pl.scan_parquet(paths, glob=False, hive_partitioning=False)

    def _path(self, table: str, part: Part) -> Path:
        return self.folder / table / f"{part[0]:07d}-{part[1]:05d}.parquet"

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _fault(self, path: Path, *, verify: bool, needs_checksum: bool = False) -> str | None:
        """A file is read through only once, unless its size or date has changed."""
        stamp = _stamp(path)
        if stamp and self._verified.get(path) == stamp:
            return None
        name = self._name(path)
        fault = part_files.fault(
            path, name, verify=verify, needs_checksum=needs_checksum, run_id=self._run_id
        )
        if stamp and verify and not fault:
            self._verified[path] = stamp
        return fault

    def _is_sound(self, path: Path) -> bool:
        return not self._fault(path, verify=True, needs_checksum=True)

    def _holds_all(self, manifest: Manifest, shard: int, blocks: int) -> bool:
        return all(self.holds((block, shard), manifest.tables) for block in range(blocks))

    def _checkpoint(self, shard: int, done: int) -> Path:
        return self.folder / _PROGRESS / f"shard-{shard:05d}" / f"{done:07d}"

    def _checkpoints(self, shard: int) -> list[int]:
        """The count of each. There are two for a moment, or after a kill in that moment."""
        with suppress(FileNotFoundError):
            names = [path.name for path in self._checkpoint(shard, 0).parent.iterdir()]
            return [int(name) for name in names if re.fullmatch("[0-9]{7}|10{7}", name)]
        return []

    def _write_checkpoint(self, shard: int, done: int, state: bytes) -> None:
        earlier = set(self._checkpoints(shard)) - {done}
        data = self._heading(shard, done, state) + b"\n" + state
        self._write_whole(self._checkpoint(shard, done), data)
        for count in earlier:
            self._checkpoint(shard, count).unlink()

    def _heading(self, shard: int, done: int, state: bytes) -> bytes:
        return b"%08x" % zlib.crc32(state, zlib.crc32(f"{shard} {done}{self._run_id}".encode()))

    def _write_table(self, path: Path, frame: pl.DataFrame) -> None:
        self._write_whole(path, part_files.encode(frame, self._name(path), self._run_id))

    def _require_readable_name(self) -> None:
        try:
            str(self.folder).encode()
        except UnicodeEncodeError:
            raise InputError(
                f"polars cannot read from {str(self.folder)!a}, which is not UTF-8. Rename it."
            ) from None

    def _write_whole(self, path: Path, data: bytes | memoryview) -> None:
        """Write to a temporary file and rename it, so that a kill leaves no partial part."""
        unfinished = (
            self.folder / _PROGRESS / "-".join([*path.relative_to(self.folder).parts, "tmp"])
        )
        try:
            path.parent.mkdir(exist_ok=True)
            with unfinished.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(path)
        except OSError as error:
            error.filename = str(path)
            raise
        finally:
            unfinished.unlink(missing_ok=True)


def collect(query: pl.LazyFrame, folder: Path | None) -> pl.DataFrame:
    """Collect a query on a run's files, and report a failure as damage to them."""
    try:
        return query.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"A file in {folder} is damaged ({cause}). {_CURE}") from error


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
