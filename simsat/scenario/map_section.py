"""A scenario's `[map]` table."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from simsat.scenario.section import InputPath, Section


class MapSection(Section):
    """The table `[map]`: the files of a real place."""

    heading = "[map]"

    buildings: InputPath | None = None
    terrain: InputPath | None = None
    bridges: InputPath | None = None
    zones: InputPath | None = None

    @property
    def files(self) -> dict[str, Path]:
        return self.given(*type(self).model_fields)

    @property
    def all_files(self) -> list[Path]:
        """The files, with those that go with a Shapefile."""
        files = list(self.files.values())
        shapes = [path for path in files if path.suffix.lower() == ".shp"]
        return files + [path.with_suffix(ending) for path in shapes for ending in (".dbf", ".prj")]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.files:
            raise ValueError("it is empty. Give buildings, terrain, bridges or zones.")
        return self
