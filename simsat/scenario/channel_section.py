"""A scenario's `[channel]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_serializer, model_validator

from simsat.channel.large_scale.lsp_model import DECORRELATION_ANGLE_DEG
from simsat.channel.parameters.blockage_scales import SCALE_LIMITS
from simsat.channel.parameters.p681 import P681Environment
from simsat.scenario.section import Count, Frequencies, Frequency, Positive, Section
from simsat.scenario.settings import Interval


class BurstSection(Section):
    """The table `[channel.burst]`: closely spaced samples at each step, for small-scale fading."""

    samples: Count
    interval_s: Interval


def _scale(name: str, default: float | None = None) -> Any:
    low, high = SCALE_LIMITS[name]
    return Field(default=default, ge=low, le=high)


class BlockageSection(Section):
    """The table `[channel.blockage]`: the scales over which the LOS state changes."""

    distance_m: float | None = _scale("distance_m")
    angle_deg: float | None = _scale("angle_deg")
    street: float | None = _scale("street")


class ChannelSection(Section):
    """The table `[channel]`: the carriers, the channel model and the atmosphere."""

    heading = "[channel]"

    model: Literal["stochastic", "scatterer", "tdl", "cdl", "free_space", "none"] = "stochastic"
    parameters: Literal["jaeckel", "tr38811", "p681"] = "jaeckel"
    p681_environment: P681Environment | None = None
    profile: Literal["A", "B", "C", "D", "A100", "C5"] | None = None
    delay_spread_s: Annotated[float, Field(gt=0, le=1e-4)] | None = None
    elevation_lookup: Literal["linear", "nearest"] = "linear"
    multipath: bool = True
    cap_gain: bool = False
    frequencies_hz: Frequencies = (2e9,)
    state: Literal["auto", "los", "nlos"] = "auto"
    links: Literal["serving", "visible"] = "serving"
    burst: BurstSection | None = None
    atmosphere: bool = True
    scintillation: bool = False
    ionospheric_scintillation: bool = False
    margin_db: Annotated[float, Field(ge=0, le=100)] = 0.0
    exceedance_percent: Positive | None = None
    rain_series: bool = False
    decorrelation_angle_deg: float = _scale("angle_deg", DECORRELATION_ANGLE_DEG)
    blockage: BlockageSection | None = None
    geometry_frequency_hz: Frequency | None = None
    cluster_life_m: Annotated[float, Field(ge=2, le=10_000)] | None = None
    cluster_life_deg: Annotated[float, Field(ge=1, le=90)] | None = None

    @property
    def draws_lsps(self) -> bool:
        """Whether the model draws large-scale parameters from an environment's table."""
        return self.model in ("stochastic", "scatterer")

    @property
    def has_multipath(self) -> bool:
        return self.multipath and self.model not in ("none", "free_space")

    @property
    def blockage_scales(self) -> dict[str, float]:
        """The blockage scales that are given. `decorrelation_angle_deg` sets their angle too."""
        is_given = "decorrelation_angle_deg" in self.model_fields_set
        angle = {"angle_deg": self.decorrelation_angle_deg} if is_given else {}
        return angle | (self.blockage.given(*SCALE_LIMITS) if self.blockage else {})

    @model_serializer(mode="wrap")
    def _dump(self, dump: Any) -> Any:
        """An angle that was not given is left out: read back, it would set blockage's too."""
        table = dump(self)
        if "decorrelation_angle_deg" in self.model_fields_set:
            return table | {"decorrelation_angle_deg": self.decorrelation_angle_deg}
        return {key: value for key, value in table.items() if key != "decorrelation_angle_deg"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.frequencies_hz)) < len(self.frequencies_hz):
            raise ValueError("frequencies_hz holds a carrier twice. Remove one.")
        if self.model == "free_space" and self.state == "nlos":
            raise ValueError('free space is never blocked. Remove state = "nlos".')
        if self.model not in ("tdl", "cdl") and (self.profile or self.delay_spread_s):
            raise ValueError('profile and delay_spread_s need model = "tdl" or "cdl".')
        if self.model != "stochastic" and (self.cluster_life_m or self.cluster_life_deg):
            raise ValueError('cluster_life_m and cluster_life_deg need model = "stochastic".')
        if self.p681_environment and self.parameters != "p681":
            raise ValueError('p681_environment needs parameters = "p681".')
        return self
