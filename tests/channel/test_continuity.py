"""No coefficient jumps, and none depends on how the channel is sampled."""

from dataclasses import fields, replace

import numpy as np
import pytest

from simsat.antennas.arrays import planar_array
from simsat.antennas.elements import Patch, isotropic_dual, isotropic_rhcp
from simsat.channel.atmosphere import Atmosphere
from simsat.channel.large_scale.lsp_model import LargeScaleModel
from simsat.channel.link_channel import LinkChannel
from simsat.channel.models.free_space import FreeSpace
from simsat.channel.models.stochastic import StochasticModel
from simsat.channel.parameters.environment import DS, TERMS
from simsat.channel.parameters.parameter_table import load_environment
from simsat.geometry.earth import WGS84
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.waypoints import WaypointTrack
from tests.channel import builders as make
from tests.channel.builders import MODELS, car, geo, leo, links, show

ROUNDING = 0.01
# The obstacle field's float32 rounding is worth about 0.03 mm of travel, which takes this long.
ROUNDING_S = 2e-6


def journey(name):
    """A track, an ephemeris and a span of time."""
    if name == "drive":  # 30 decorrelation distances
        return make.car_in_europe(), geo(), (0.0, 100.0)
    if name == "zenith":  # exactly overhead at t = 0
        return GreatCircle(WGS84, 0.0, 0.0, 1.5), leo(), (-32.0, 32.0)
    if name == "pole":  # reached at t = 1640 s, as the satellite passes over
        latitude_deg = 90.0 - np.degrees(1640 * 15.0 / 6_399_595.1)
        return GreatCircle(WGS84, latitude_deg, 0.0, 1.5, 15.0), leo(88.0), (1625.0, 1655.0)
    if name == "date line":
        return GreatCircle(WGS84, 5.0, 179.998, 1.5, 15.0, 90.0), leo(0.0, 2), (0.0, 30.0)
    assert name == "climb"
    return WaypointTrack(WGS84, [5, 5.1], [15, 15], [100, 3000], None, 80.0), leo(), (50.0, 56.0)


def jump(channel, name, exact):
    """The largest change of any coefficient, as a share of the scattered or the direct amplitude,
    that is left after the steepest steps and all changes of cluster are halved 22 times.

    A change does not count as far as the slope on both its sides explains it as rounding.
    """
    track, sky, span = journey(name)

    def link_at(t_s):
        return links(track, sky, t_s, satellite=int(name == "date line"), pointing="heading")

    def amplitudes(t_s):
        link = link_at(t_s)
        paths = channel.snapshots(link.geometry, link.mounts) if exact else channel.paths(link)
        h = make.compensated(paths, link.geometry, 2e9)[:, 0, 0]
        large_scale = channel.large_scale(link.geometry)
        h[:, 0] /= np.sqrt(large_scale.gain[0])
        h[:, 1:] /= np.sqrt(large_scale.scattered_gain[0, :, None])
        return h

    t_s = np.linspace(*span, 4097)
    geometry = link_at(t_s).geometry
    assert geometry.look.elevation_deg.min() > 5.0
    large_scale = channel.large_scale(geometry)
    identity = channel.model.clusters(geometry, [2e9], large_scale).identity
    h = amplitudes(t_s)
    assert np.isfinite(h).all()
    renewed = np.flatnonzero((identity[1:] != identity[:-1]).any(axis=1))[:200]
    switched = np.flatnonzero(np.diff(large_scale.blend > 0.0))
    steepest = np.argsort(np.abs(np.diff(np.abs(h), axis=0)).max(axis=1))[-50:]
    suspects = np.concatenate([renewed, switched, steepest, [2047, 2048]])
    low_s, high_s, low, high = t_s[suspects], t_s[suspects + 1], h[suspects], h[suspects + 1]
    for _ in range(22):
        middle_s = (low_s + high_s) / 2
        middle = amplitudes(middle_s)
        early = np.abs(middle - low).max(axis=1) > np.abs(high - middle).max(axis=1)
        low_s, high_s = np.where(early, low_s, middle_s), np.where(early, middle_s, high_s)
        low, high = np.where(early[:, None], low, middle), np.where(early[:, None], middle, high)
    before, after = amplitudes(low_s - ROUNDING_S) - low, amplitudes(high_s + ROUNDING_S) - high
    slope = np.minimum(np.abs(before), np.abs(after))
    return (np.abs(high - low) - slope).max(), len(renewed), len(switched)


@pytest.mark.parametrize("exact", [True, False], ids=["exact", "knots"])
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("name", ["drive", "zenith", "pole", "date line", "climb"])
def test_no_coefficient_jumps(name, kind, exact):
    size, renewals, switches = jump(make.channel("urban", "auto", kind), name, exact)
    show(f"{name}: largest jump; renewals and LOS changes", size, renewals, switches)
    assert renewals > 20 or name == "zenith"  # that terminal is parked
    assert switches > 5 or name != "drive"
    assert size < ROUNDING


@pytest.mark.parametrize("state", ["los", "nlos"])
def test_no_coefficient_jumps_at_the_zenith_in_either_state(state):
    assert jump(make.channel("rural", state), "zenith", exact=True)[0] < ROUNDING


@pytest.mark.parametrize("name", ["drive", "zenith"])
def test_no_coefficient_jumps_under_a_fitted_table(name):
    urban = load_environment("urban")
    terms = urban.nlos.terms.copy()
    terms[DS, [TERMS.index("mu"), TERMS.index("epsilon")]] += -3.0, 0.5
    table = replace(
        urban, los=replace(urban.los, clusters=4), nlos=replace(urban.nlos, terms=terms)
    )
    model = StochasticModel(LargeScaleModel(table), 2e9)
    assert jump(make.channel_of(model), name, exact=True)[0] < ROUNDING


def test_the_search_finds_a_jump_where_there_is_one(monkeypatch):
    """Clusters that do not fade at their tiles' edges."""
    monkeypatch.setattr("simsat.channel.models.stochastic.ground_edge", lambda width_m: 1e-12)
    model = StochasticModel(make.large_scale_model("urban", "nlos"), 2e9)
    assert jump(make.channel_of(model), "drive", exact=True)[0] > 0.3


def assert_same(whole, part, rows):
    for field in fields(whole):
        ours, theirs = getattr(whole, field.name), getattr(part, field.name)
        by_row = field.name in ("blend", "path_id")
        np.testing.assert_array_equal(ours[rows] if by_row else ours[:, rows], theirs)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("rx", [isotropic_dual, planar_array(Patch(), 3, 1)], ids=["dual", "array"])
def test_every_bit_is_the_same_under_other_steps_batches_and_threads(kind, rx, monkeypatch):
    channel = make.channel("urban", "auto", kind, (2e9, 20e9), geometry_hz=6e9, air=Atmosphere())
    t_s = np.arange(6000) / 400
    link = links(car(), leo(0.0, 12), t_s, rx, isotropic_dual)
    monkeypatch.setenv("SIMSAT_THREADS", "3")
    whole, losses = channel.paths(link), channel.losses(link)
    monkeypatch.setenv("SIMSAT_THREADS", "1")
    shuffled = np.random.default_rng(0).integers(0, 6000, 700)
    for rows in (slice(None, None, 400), slice(3, None, 7), slice(1234, 1251), shuffled, [77], [0]):
        assert_same(whole, channel.paths(link.at(rows)), rows)
        again = channel.losses(link.at(rows))
        np.testing.assert_array_equal(losses.coupling_loss_db[:, rows], again.coupling_loss_db)
    both = links(
        car(), leo(0.0, 12), np.repeat(t_s[:500], 2), rx, isotropic_dual, np.tile([1, 0], 500)
    )
    assert_same(channel.paths(both), channel.paths(link.at(slice(500))), slice(1, None, 2))


@pytest.mark.parametrize("kind", MODELS)
def test_other_carriers_change_nothing(kind):
    link = links(car(), leo(), np.arange(0.0, 300.0, 0.7))
    alone, among = (
        make.channel("urban", "auto", kind, carriers, geometry_hz=2e9).paths(link)
        for carriers in ((12e9,), (30e9, 2e9, 12e9))
    )
    np.testing.assert_array_equal(alone.coefficients[0], among.coefficients[2])
    np.testing.assert_array_equal(alone.table, among.table)


def test_lsps_do_not_depend_on_the_geometry_frequency():
    geometry = make.random_links(100)
    one, two = (
        make.channel("urban", "auto", geometry_hz=f).large_scale(geometry) for f in (2e9, 30e9)
    )
    np.testing.assert_array_equal(one.values, two.values)
    np.testing.assert_array_equal(one.blend, two.blend)


@pytest.mark.parametrize("kind", MODELS)
def test_two_terminals_on_one_road_see_the_same_channel(kind):
    """One goes twice as fast, with a model of its own from the same seed. These are knots."""
    t_s = np.arange(400.0)
    slow = make.channel("urban", "auto", kind).paths(links(make.car_in_europe(8.0), geo(), 2 * t_s))
    fast = make.channel("urban", "auto", kind).paths(links(make.car_in_europe(16.0), geo(), t_s))
    error = np.abs(slow.coefficients - fast.coefficients).max(axis=-1)[0, :, 0, 0]
    assert np.max(error / np.sqrt(slow.power[0].sum(axis=-1))) < 1e-3
    assert np.ptp(slow.blend) == 1.0


@pytest.mark.parametrize("kind", [*MODELS, "free space"])
def test_no_links_give_no_rows(kind):
    channel = make.channel("urban", "auto", kind)
    if kind == "free space":
        channel = LinkChannel(FreeSpace(), [2e9], make.VACUUM)
    for antenna in (isotropic_rhcp, Patch()):
        link = links(car(), leo(), [], antenna)
        assert channel.paths(link).coefficients.shape[:2] == (1, 0)
        assert channel.snapshots(link.geometry, link.mounts).power.shape[:2] == (1, 0)
        assert channel.losses(link).coupling_loss_db.shape == (1, 0)
