"""From a `[channel]` table to its atmosphere and its model."""

import math
from dataclasses import replace
from functools import partial

from simsat.channel.atmosphere import Atmosphere
from simsat.channel.blockage.entry_loss import BUILDINGS, CAR_RANGE_HZ, CARS, Enclosed, Enclosure
from simsat.channel.blockage.mapped import MapObstruction
from simsat.channel.blockage.measured_bands import BandBlockage
from simsat.channel.blockage.obstruction import OPEN_SKY, FixedState, Obstruction
from simsat.channel.blockage.street import street_blockage
from simsat.channel.carrier_groups import NEARBY, reference_hz
from simsat.channel.ground import SOIL_RANGE_HZ, SOILS, Ground, GroundChannel
from simsat.channel.large_scale.lsp_model import LargeScaleModel
from simsat.channel.link_channel import LinkChannel
from simsat.channel.models.channel_model import ChannelModel
from simsat.channel.models.delay_lines import ClusteredDelayLine, TappedDelayLine
from simsat.channel.models.free_space import FreeSpace, SinglePath
from simsat.channel.models.land_mobile import LandMobileModel
from simsat.channel.models.scatterers import TABLE_II, ScattererModel
from simsat.channel.models.stochastic import StochasticModel
from simsat.channel.models.zoned import ZonedBlockage, ZonedModel, Zoning
from simsat.channel.parameters.environment import Environment
from simsat.channel.parameters.p681 import SERVING_SETS, warn_of_limits
from simsat.channel.parameters.parameter_table import load_environment
from simsat.channel.parameters.profiles import load_profile
from simsat.channel.parameters.table_layout import ENVIRONMENTS, OPEN
from simsat.channel.parameters.tr38811 import tr38811_environment
from simsat.errors import InputError, warn
from simsat.places.layers import ZONE_KINDS
from simsat.places.scene import Scene
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.terminals import ScatterersSection


def build_atmosphere(channel: ChannelSection, seed: int) -> Atmosphere:
    if channel.model == "none":
        return Atmosphere(gas=False)
    return Atmosphere(
        gas=channel.atmosphere,
        scintillation=channel.scintillation,
        exceedance_percent=channel.exceedance_percent,
        rain_series=channel.rain_series,
        seed=seed,
        ionospheric_scintillation=channel.ionospheric_scintillation,
        margin_db=channel.margin_db,
        nearest_elevation=channel.elevation_lookup == "nearest",
    )


def build_link_channel(
    channel: ChannelSection,
    seed: int,
    environment: str,
    column: str | None = None,
    own: ScatterersSection | None = None,
    scene: Scene | None = None,
    entry_loss: Enclosure | float | None = None,
    ground: Ground | None = None,
) -> LinkChannel:
    """The channel of the terminals in one environment: a name, or a table's file and `column`."""
    atmosphere = replace(build_atmosphere(channel, seed), from_altitude=channel.model != "none")
    build = partial(build_model, channel, seed, by_shapes=bool(scene and scene.blocks))
    model, obstruction = build(environment, column, own)
    if scene and scene.zones and channel.draws_lsps:
        # The terminal's own environment comes first, and serves where there is no zone.
        zoned = [ZONE_KINDS[k] for k in sorted(set(scene.zone_kind))]
        names = list(dict.fromkeys([environment, *zoned]))
        others = [build(name, None, None) for name in names[1:]]
        models, blockages = zip((model, obstruction), *others, strict=True)
        zoning = Zoning(scene, tuple(names.index(k) if k in zoned else 0 for k in ZONE_KINDS))
        if others:
            is_weakened = any(isinstance(each, LandMobileModel) for each in models)
            model = ZonedModel(zoning, models, is_weakened)
            obstruction = ZonedBlockage(zoning, blockages)
    if channel.model != "none":
        obstruction = _surrounded(channel, obstruction, scene, entry_loss)
    model = model if channel.multipath else SinglePath(model)
    # A profile has no tails to cap, and its power lies just where the soft cap would take some.
    model.cap_gain = channel.cap_gain and channel.model not in ("tdl", "cdl")
    _warn_of_wide_groups(channel)
    if ground is None:
        return LinkChannel(model, channel.frequencies_hz, atmosphere, obstruction)
    _check_ground(channel, ground)
    return GroundChannel(model, channel.frequencies_hz, atmosphere, obstruction, ground)


def _check_ground(channel: ChannelSection, ground: Ground) -> None:
    if channel.model == "none" or not channel.multipath:
        key = 'channel.model = "none"' if channel.model == "none" else "channel.multipath = false"
        raise InputError(f"ground adds a reflected path, which {key} rules out. Remove either.")
    low_hz, high_hz = SOIL_RANGE_HZ
    if ground.kind in SOILS and not all(low_hz <= f <= high_hz for f in channel.frequencies_hz):
        warn(
            f"P.2040's {ground.kind} ground holds from {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz "
            "only. Give the ground a permittivity and a conductivity_s_m of your own."
        )


def _warn_of_wide_groups(channel: ChannelSection) -> None:
    carriers_hz = channel.frequencies_hz
    error = max(abs(reference_hz(f, carriers_hz) / f - 1.0) for f in carriers_hz)
    if error > NEARBY and channel.multipath and channel.model in ("stochastic", "tdl", "cdl"):
        warn(
            f"Carriers less than {NEARBY:.0%} apart are one wideband channel, whose paths have the "
            f"Doppler spread of its middle. At its ends, that is wrong by {error:.0%}."
        )


def _surrounded(
    channel: ChannelSection,
    obstruction: Obstruction,
    scene: Scene | None,
    entry_loss: Enclosure | float | None,
) -> Obstruction:
    """The statistical `obstruction`, with the map and the terminal's own walls."""
    if scene and scene.blocks:
        if channel.state != "auto":
            raise InputError("the map decides the LOS state. Remove channel.state, or the map.")
        statistical = OPEN_SKY if channel.model in ("tdl", "cdl") else obstruction
        obstruction = MapObstruction(scene, statistical, indoors=entry_loss in BUILDINGS)
    low_hz, high_hz = CAR_RANGE_HZ
    if entry_loss in CARS and not all(low_hz <= f <= high_hz for f in channel.frequencies_hz):
        warn(f"TR 38.901's car loss holds from {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz only.")
    return Enclosed(obstruction, entry_loss) if entry_loss else obstruction


def build_model(
    channel: ChannelSection,
    seed: int,
    environment: str,
    column: str | None,
    own: ScatterersSection | None,
    by_shapes: bool = False,
) -> tuple[ChannelModel, Obstruction]:
    """The channel model and its blockage. With "none", policies measure power in free space.

    With `by_shapes`, a map gives the state, so P.681's bands cannot each have their own.
    """
    if environment == OPEN:
        if column or own:
            key = "environment_column" if column else "scatterers"
            raise InputError(f'environment = "{OPEN}" has no clutter. Remove {key}.')
        if channel.model in ("tdl", "cdl"):
            warn(
                f'environment = "{OPEN}" is free space, so its terminals do not get the '
                f"{channel.model.upper()} profile. Remove the environment to give it to them."
            )
        return FreeSpace(), OPEN_SKY
    table = load_environment(environment, column)
    if channel.model in ("none", "free_space"):
        return FreeSpace(), OPEN_SKY
    if channel.model in ("tdl", "cdl"):
        return _delay_line(channel, seed)
    if channel.parameters == "tr38811":
        if environment not in ENVIRONMENTS:
            raise InputError(
                f'channel.parameters = "tr38811" has its own tables, and cannot use {environment}. '
                f"Remove that key, or give one of {', '.join(ENVIRONMENTS)}."
            )
        table = tr38811_environment(environment)
    table = replace(table, given_scales=table.given_scales | channel.blockage_scales)
    nearest = channel.elevation_lookup == "nearest"
    draws = LargeScaleModel(table, seed, channel.state, channel.decorrelation_angle_deg, nearest)
    fixed = None if channel.state == "auto" else FixedState(channel.state == "los")
    if channel.parameters != "p681":
        street = fixed or street_blockage(seed, table.los_probability, table.blockage_scales)
        return _clusters(channel, draws, environment, own), street
    bands, shape = _band_blockage(channel, seed, table), _clusters(channel, draws, environment, own)
    own_states = None if fixed or by_shapes else bands
    return LandMobileModel(shape, draws, bands.names, own_states), fixed or bands


def _clusters(
    channel: ChannelSection, draws: LargeScaleModel, environment: str, own: ScatterersSection | None
) -> ChannelModel:
    if channel.model == "stochastic":
        carriers_hz = sorted(channel.frequencies_hz)
        middle_hz = math.prod(f ** (1 / len(carriers_hz)) for f in carriers_hz)
        geometry_hz = channel.geometry_frequency_hz or middle_hz
        return StochasticModel(draws, geometry_hz, channel.cluster_life_m, channel.cluster_life_deg)
    if own is None and environment not in TABLE_II:
        raise InputError(
            "Table II has no row for a table of your own: give the terminal `scatterers`, "
            'or set channel.model = "stochastic"'
        )
    return ScattererModel(draws, own.build() if own else TABLE_II[environment])


def _band_blockage(channel: ChannelSection, seed: int, table: Environment) -> BandBlockage:
    chosen = channel.p681_environment
    names = (chosen,) if chosen else SERVING_SETS.get(table.name)
    if names is None:
        raise InputError(
            f"No set of P.681 serves the environment {table.name!r}. "
            'Choose one with channel.p681_environment, such as "village".'
        )
    for frequency_hz in channel.frequencies_hz:
        warn_of_limits(names, frequency_hz)
    # The sets do not tell directions of travel apart, so there is no street unless one is given.
    given = channel.blockage_scales
    scales = table.blockage_scales._replace(street=given.get("street", 0.0))
    geometry_hz = channel.geometry_frequency_hz or channel.frequencies_hz[0]
    return BandBlockage(names, geometry_hz, seed, scales, "distance_m" not in given)


def _delay_line(channel: ChannelSection, seed: int) -> tuple[ChannelModel, Obstruction]:
    name = channel.profile or "A"
    profile = load_profile(channel.model, name, channel.delay_spread_s)
    state = "los" if profile.direct_share else "nlos"
    if channel.state not in ("auto", state):
        raise InputError(
            f"The profile {name} is {state.upper()}. Remove channel.state, or give another "
            "profile: A and B are NLOS, and C and D are LOS."
        )
    kind = TappedDelayLine if channel.model == "tdl" else ClusteredDelayLine
    return kind(profile, seed), FixedState(state == "los")
