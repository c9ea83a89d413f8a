"""A map with coastlines, framed about some places wherever on Earth they are."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from simsat.array_types import Floats
from simsat.geometry.land import coastlines
from simsat.report import style

# A closer view would show the coastlines' corners and little else.
_LEAST_HALF_DEG = 7.0
# Places this close together would be one blot in that view, so they fill a map without coasts.
_CLOSE_HALF_DEG = (1e-4, 1.5)


class Map:
    """Equirectangular, and cut where the places are not. Places about a pole are seen from above.

    `aspect` is the width over the height that the map should fill, if the Earth has that much.
    """

    def __init__(
        self, axes: Axes, latitude_deg: Floats, longitude_deg: Floats, aspect: float
    ) -> None:
        self.axes = style.dress(axes)
        south, north = float(latitude_deg.min()), float(latitude_deg.max())
        self._pole = int(north > 80 and south > 40) - int(south < -80 and north < -40)
        self._centre_deg = _middle_longitude_deg(longitude_deg)
        axes.set_facecolor(style.SEA)
        for spine in axes.spines.values():
            spine.set_visible(True)
        if self._pole:
            self._draw_land()
            self._frame_pole(90.0 - min(abs(south), abs(north)), aspect)
        else:
            self._frame(*self.xy(latitude_deg, longitude_deg), aspect)

    def xy(self, latitude_deg: Floats, longitude_deg: Floats) -> tuple[Floats, Floats]:
        east_deg = (longitude_deg - self._centre_deg + 180.0) % 360.0 - 180.0
        return self._project(latitude_deg, east_deg + self._centre_deg)

    def line(self, latitude_deg: Floats, longitude_deg: Floats) -> tuple[Floats, Floats]:
        """Project a line as `xy` does, with a break where it crosses the map's edge."""
        x, y = self.xy(latitude_deg, longitude_deg)
        cuts = np.flatnonzero(np.abs(np.diff(x)) > 180.0) + 1
        return np.insert(x, cuts, np.nan), np.insert(y, cuts, np.nan)

    def shade(
        self, latitude_edges_deg: Floats, longitude_edges_deg: Floats, values: Floats
    ) -> QuadMesh:
        """Cells of (latitude, longitude) values from 0 up. NaN is left clear."""
        norm = Normalize(0.0, float(np.nanmax(values, initial=0.0)) or 1.0)
        latitude, longitude = np.meshgrid(latitude_edges_deg, longitude_edges_deg, indexing="ij")
        for turn_deg in self._turns_deg:
            x, y = self._project(latitude, longitude + turn_deg)
            mesh = self.axes.pcolormesh(x, y, values, cmap=style.SHADES, norm=norm, zorder=1)
        mesh.set_gid("cells")
        return mesh

    @property
    def _turns_deg(self) -> tuple[float, ...]:
        """The copies of the Earth that may show."""
        return (0.0,) if self._pole else (-360.0, 360.0, 0.0)

    def _project(self, latitude_deg: Floats, longitude_deg: Floats) -> tuple[Floats, Floats]:
        if not self._pole:
            return longitude_deg, latitude_deg
        radius_deg, angle = 90.0 - self._pole * latitude_deg, np.radians(longitude_deg)
        return radius_deg * np.sin(angle), -self._pole * radius_deg * np.cos(angle)

    def _draw_land(self) -> None:
        rings = [ring for ring in coastlines() if (self._pole * ring[:, 1]).max() >= 0]
        shapes, shores = [], []
        for turn_deg in self._turns_deg:
            for longitude_deg, latitude_deg in (ring.T for ring in rings):
                points = np.column_stack(self._project(latitude_deg, longitude_deg + turn_deg))
                shapes.append(Path(points, closed=True))
                # The rings' cuts along the date line are no coast.
                on_cut = np.abs(longitude_deg) == 180.0
                cuts = np.append(np.flatnonzero(on_cut[:-1] & on_cut[1:]) + 1, len(points))
                shores.append(np.insert(points, cuts, np.nan, axis=0))
        land = PathPatch(Path.make_compound_path(*shapes), fc=style.LAND, lw=0, zorder=0.2)
        self.axes.add_artist(land)
        self.axes.plot(
            *np.concatenate(shores).T, color=style.COAST, lw=0.5, zorder=1.5, gid="coast"
        )

    def _frame(self, x: Floats, y: Floats, aspect: float) -> None:
        middle_deg = float(y.min() + y.max()) / 2
        # Distances are true at the middle latitude, unless the map is a large part of the world.
        stretch = 1.0 / np.cos(np.radians(min(abs(middle_deg), 70.0))) if np.ptp(x) < 120 else 1.0
        half_x = 1.12 * float(np.abs(x - self._centre_deg).max())
        half_y = max(0.57 * float(np.ptp(y)), half_x / stretch / aspect)
        is_close = _CLOSE_HALF_DEG[0] < half_y < _CLOSE_HALF_DEG[1]
        if not is_close:
            half_y = max(half_y, _LEAST_HALF_DEG)
            self._draw_land()
        half_x, half_y = min(half_y * stretch * aspect, 180.0), min(half_y, 90.0)
        middle_deg = float(np.clip(middle_deg, half_y - 90.0, 90.0 - half_y))
        axes = style.dress(self.axes, "Longitude (°)", "Latitude (°)")
        axes.set(facecolor="white" if is_close else style.SEA, aspect=stretch)
        axes.set_xlim(self._centre_deg - half_x, self._centre_deg + half_x)
        axes.set_ylim(middle_deg - half_y, middle_deg + half_y)
        for axis, sides in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
            axis.set_major_locator(MaxNLocator(5 if is_close else 7, steps=[1, 2, 3, 6, 10]))
            axis.set_major_formatter(FuncFormatter(lambda at, _, s=sides: _degrees(at, s)))

    def _frame_pole(self, reach_deg: float, aspect: float) -> None:
        half_deg = max(1.15 * reach_deg, _LEAST_HALF_DEG)
        wide_deg, axes = half_deg * min(aspect, 1.4), self.axes
        axes.set(xlim=(-wide_deg, wide_deg), ylim=(-half_deg, half_deg), aspect=1.0)
        axes.set(xticks=[], yticks=[])
        axes.set_xlabel(f"Seen from above the {'North' if self._pole > 0 else 'South'} Pole")

        def label(latitude_deg: float, longitude_deg: float, text: str) -> None:
            x, y = self._project(np.array(latitude_deg), np.array(longitude_deg))
            axes.text(
                float(x), float(y), text, fontsize=8, color=style.MUTED, ha="center", va="center"
            )

        step_deg = 10 if half_deg > 20 else 5 if half_deg > 10 else 2
        for radius_deg in range(step_deg, int(half_deg * 1.2), step_deg):
            axes.add_artist(Circle((0, 0), radius_deg, fill=False, ec=style.RULE, lw=0.5))
            latitude_deg = self._pole * (90.0 - radius_deg)
            label(latitude_deg, 45.0, _degrees(latitude_deg, "NS"))
        for draw in (axes.axhline, axes.axvline):
            draw(0.0, color=style.RULE, lw=0.5, zorder=1)
        for longitude_deg in (0.0, 90.0, 180.0, -90.0):
            edge_deg = 0.92 * (wide_deg if longitude_deg % 180 else half_deg)
            label(self._pole * (90.0 - edge_deg), longitude_deg, _degrees(longitude_deg, "EW"))


def _middle_longitude_deg(longitude_deg: Floats) -> float:
    """The longitude opposite the widest gap between the places, or 0 if there is no wide gap."""
    ordered = np.unique(longitude_deg % 360.0)
    gaps = np.diff(ordered, append=ordered[0] + 360.0)
    widest = np.argmax(gaps)
    return float((ordered[widest] + gaps[widest] / 2) % 360.0 - 180.0) if gaps[widest] > 60 else 0.0


def _degrees(angle_deg: float, sides: str) -> str:
    angle_deg = round((angle_deg + 180.0) % 360.0 - 180.0, 9)
    return f"{abs(angle_deg):.9g}°{sides[int(angle_deg < 0)] if angle_deg % 180 else ''}"
