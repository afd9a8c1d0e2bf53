import numpy as np
import pytest
import xarray as xr

import nlosync
from helpers import ROOT, gaussian
from nlosync.evaluate.tracks import along_route, centres, score_tracks

TROUBLES = dict(hardware=True, furnished=True)
PEOPLE = dict(room="arrays", survey_std=0.02, wifi=True, person=True, n_subcarriers=32, **TROUBLES)
SMALL = PEOPLE | dict(n_tx=3, antennas=3, n_scatterers=1, duration=1.2)


@pytest.fixture(scope="module")
def walk():
    recording, truth = nlosync.simulate(seed=1, duration=1.4, n_scatterers=2, **PEOPLE)
    return recording, truth, nlosync.track(recording, truth.roi)


def test_two_people_are_two_tracks_within_their_error_bars(walk):
    _, truth, result = walk
    scores = score_tracks(truth, result)
    assert result.status == "ok" and result.drift == "packet" and scores["tracks"] == 2
    assert scores["near"] == scores["wanted"] and scores["velocity_error"] < 0.1
    assert scores["covered"] > 1.7 * scores["matched"] and np.diff(result.time).max() < 0.1


def test_uneven_times_lost_packets_and_gains_for_each_link():
    scene = dict(duration=1, interval=0.005, lost_share=0.2, link_gain_std_db=1, n_scatterers=1)
    recording, truth = nlosync.simulate(seed=2, **PEOPLE | scene)
    kept = np.sort(np.random.default_rng(0).permutation(201)[:110])
    scores = score_tracks(truth, nlosync.track(recording.isel(time=kept), truth.roi))
    assert scores["tracks"] == 1 and scores["near"] == scores["wanted"]


def test_a_ring_follows_points_to_millimetres():
    scene = dict(room="ring", survey_std=0.01, n_scatterers=2, n_subcarriers=32, duration=0.7)
    recording, truth = nlosync.simulate(seed=0, **scene, **TROUBLES)
    result = nlosync.track(recording, truth.roi)
    assert score_tracks(truth, result)["position_error"] < 0.01 and result.coherent.mean() > 0.8


def test_a_ring_parts_two_points_that_move_alike():
    scene = dict(room="ring", survey_std=0.01, n_scatterers=2, duration=2)
    recording, truth = nlosync.simulate(seed=14, **scene, **TROUBLES)
    scores = score_tracks(truth, nlosync.track(recording, truth.roi))
    assert scores["tracks"] == 2 and scores["position_error"] < 0.01


@pytest.mark.parametrize("scene", [dict(n_scatterers=0), dict(n_scatterers=1, speed=0)])
def test_nothing_that_stands_still_has_a_track(scene):
    recording, truth = nlosync.simulate(seed=3, duration=0.8, **PEOPLE | scene)
    result = nlosync.track(recording, truth.roi)
    assert result.status == "ok" and result.sizes["track"] == 0


def test_signs_and_doppler_shifts_agree_with_a_ray_tracer():
    traced = nlosync.load_result(ROOT / "data" / "raytraced" / "walker.nc")
    result = nlosync.track(traced, traced.roi)
    assert result.sizes["track"] == 1
    assert abs(result.velocity - traced.target_velocity).max() < 0.08
    assert abs(result.position - traced.start - result.time * traced.target_velocity).max() < 0.12


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda r: r.isel(time=slice(None, None, 20)), "record faster"),
        (lambda r: r.isel(time=slice(20)), "record for longer"),
    ],
)
def test_too_few_snapshots_are_no_empty_room(walk, change, cause):
    assert cause in nlosync.track(change(walk[0]), walk[1].roi).status


def test_the_wrong_sign_is_not_ok_until_it_is_stated(walk):
    recording, truth, right = walk
    mirrored = recording.assign(csi=recording.csi.conj())
    assert "sign convention" in nlosync.track(mirrored, truth.roi).status
    mended = nlosync.track(mirrored, truth.roi, conjugate=True)
    np.testing.assert_allclose(mended.position, right.position, atol=1e-6)


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda r: r.isel(time=0), "one snapshot"),
        (lambda r: r.drop_vars("time"), "no `time`"),
        (lambda r: r.isel(time=slice(None, None, -1)), "time must rise"),
    ],
)
def test_what_cannot_be_tracked_is_refused(walk, change, cause):
    with pytest.raises(ValueError, match=cause):
        nlosync.track(change(walk[0]), walk[1].roi)


@pytest.fixture(scope="module")
def small():
    return nlosync.simulate(seed=4, **SMALL)


def drawn(recording, *dims):
    """Uniform numbers over these dimensions."""
    shape = [recording.sizes[dim] for dim in dims]
    return xr.DataArray(np.random.default_rng(0).random(shape), dims=dims)


def times(factor):
    return lambda r: r.assign(csi=r.csi * factor(r))


CARDS = {
    "gain steps": times(lambda r: 1 + 0.4 * (r.time // (0.2 + 0.05 * r.rx_radio) % 2)),
    "a restart": times(lambda r: np.exp(7j * drawn(r, "rx") * (r.time > 0.6))),
    "quarter turns": times(lambda r: 1j ** np.floor(4 * drawn(r, "time", "rx"))),
    "a junk subcarrier": lambda r: r.assign(
        csi=r.csi.where(r.frequency != r.frequency[16], 9 * float(abs(r.csi).mean()))
    ),
    "a late receiver": lambda r: r.assign(
        csi=r.csi.where((r.time > 0.7) | (r.rx_radio != r.rx_radio[0]))
    ),
    "no direct paths stated": lambda r: r.assign(los=r.los & False),
}


@pytest.mark.parametrize("fault", CARDS)
def test_what_cards_do_is_not_motion(small, fault):
    recording, truth = small
    scores = score_tracks(truth, nlosync.track(CARDS[fault](recording), truth.roi))
    assert scores["ok"] and scores["tracks"] == 1 and scores["near"] == scores["wanted"]
    empty = nlosync.simulate(seed=4, **SMALL | dict(n_scatterers=0))[0]
    result = nlosync.track(CARDS[fault](empty), truth.roi)
    assert result.status == "ok" and result.sizes["track"] == 0


def test_correct_takes_out_the_jumps_of_antennas():
    still = nlosync.simulate(seed=4, **SMALL | dict(n_scatterers=0, duration=0.4))[0]
    jumping = CARDS["quarter turns"](still)
    steady = nlosync.correct(jumping, nlosync.synchronize(jumping)).csi
    assert steady.var("time").mean() < 0.01 * jumping.csi.var("time").mean()


def test_a_clock_that_is_set_forward_gives_both_parts_of_the_walk():
    recording, truth = nlosync.simulate(seed=4, **SMALL | dict(duration=1.8))
    time = recording.time.values
    result = nlosync.track(recording.assign_coords(time=time + 86400 * (time > 0.9)), truth.roi)
    true = centres(truth, xr.DataArray(result.time.values % 86400, dims="time")).position.values
    assert result.sizes["track"] == 2 and result.sizes["time"] < 30
    assert np.nanmin(np.linalg.norm(result.position.values - true, axis=-1), axis=1).max() < 0.25


def test_subcarriers_in_fft_order_are_named(small):
    recording, truth = small
    swapped = recording.assign(csi=recording.csi.roll(frequency=16))
    result = nlosync.track(swapped, truth.roi)
    assert "FFT order" in result.status and not result.confirmed.any()


def test_stamps_in_batches_are_named(small):
    recording, truth = small
    index = np.arange(recording.sizes["time"])
    batched = recording.assign_coords(time=index // 10 / 10 + index % 10 * 1e-4)
    assert "stamps come in batches" in nlosync.track(batched, truth.roi).status


def test_receivers_that_count_from_their_own_start_are_named(small):
    recording, truth = small
    parts = [
        recording.csi.where(recording.rx_radio == radio).assign_coords(
            time=recording.time + 9 * radio
        )
        for radio in np.unique(recording.rx_radio)
    ]
    apart = recording.drop_dims("time").assign(csi=xr.concat(parts, "time"))
    assert "do not overlap" in nlosync.track(apart, truth.roi).status


def test_someone_outside_the_region_has_no_track(small):
    recording, truth = small
    x = centres(truth, recording.time).position[..., 0]
    roi = (x.max() + 0.5, 3.4, -2, 2) if x.mean() < 0 else (-3.4, x.min() - 0.5, -2, 2)
    result = nlosync.track(recording, [float(edge) for edge in roi])
    assert result.status == "ok" and result.sizes["track"] == 0


def test_three_cards_with_one_antenna_are_not_ok():
    scene = dict(n_tx=1, n_rx=3, antennas=1, bandwidth=20e6, duration=2)
    recording, truth = nlosync.simulate(seed=4, **SMALL | scene)
    assert nlosync.track(recording, truth.roi).status.startswith("no lock")


def test_two_cards_with_antennas_at_unknown_places_are_not_ok():
    recording, truth = nlosync.simulate(seed=4, **SMALL | dict(n_tx=1, n_rx=2, bandwidth=20e6))
    places = recording.rx_position.copy(data=recording.rx_position.values[[1, 1, 1, 4, 4, 4]])
    assert nlosync.track(recording.assign(rx_position=places), truth.roi).status != "ok"


def test_positions_in_centimetres_get_a_warning(small):
    recording, truth = small
    scaled = {name: 100 * recording[name] for name in ("tx_position", "rx_position")}
    with pytest.warns(UserWarning, match="in metres"):
        nlosync.track(recording.isel(time=slice(20)).assign(scaled), truth.roi)


@pytest.mark.parametrize("start", [(1,), (0, np.nan), (9, 9)])
def test_a_start_must_be_a_place_in_the_region(small, start):
    with pytest.raises(ValueError, match="start must"):
        nlosync.track(small[0], small[1].roi, start=start)


def test_four_radars_follow_a_walker_through_a_stop():
    """From the literal echo: out and back to each radar, beside a still clutter."""
    radars, time = np.array([(-2, -2), (2, -2), (2, 2), (-2, 2)]), np.arange(400) / 80
    walked = np.minimum(time, 1.2) + np.maximum(time - 3.8, 0)
    place, frequency = np.c_[walked - 1.2, 0.3 + 0 * time], np.linspace(3.1e9, 3.6e9, 32)
    path = 2 * np.linalg.norm(place[:, None] - radars, axis=-1)
    rng, csi = np.random.default_rng(0), np.full((400, 4, 4, 32), np.nan, complex)
    noise = rng.normal(size=(401, 4, 32, 2)) @ [1, 1j]
    echo = np.exp(-2j * np.pi * path[..., None] * frequency / 299792458)
    csi[:, range(4), range(4)] = echo + 5 * noise[0] + 0.1 * noise[1:]
    arrays = dict(csi=csi, time=time, frequency=frequency, tx_radio=range(4), rx_radio=range(4))
    result = nlosync.track(arrays | dict(tx_position=radars, rx_position=radars), (-1.9, 1.9) * 2)
    true = np.transpose([np.interp(result.time, time, x) for x in place.T])
    assert result.status == "ok" and result.sizes["track"] == 1
    assert np.linalg.norm(result.position[:, 0] - true, axis=1).max() < 0.25


@pytest.mark.parametrize("yaw", [0, 0.15])
def test_two_who_walk_in_parallel_are_two_tracks_even_if_the_arrays_are_turned(yaw):
    """From the literal echo. One walker between them would have much the same shifts."""
    time, frequency = np.arange(130) / 80, 3.5e9 + np.linspace(-5e7, 5e7, 32)
    rays = np.exp(1j * (np.arange(8) * np.pi / 4 + 0.3))
    tx, line = 4 * rays[::2], 0.043j * (np.arange(8) - 3.5)
    rx, stated = (np.outer(rays[1::2], 4 + line * np.exp(1j * a)).ravel() for a in (yaw, 0))
    walkers = time[:, None] - 0.8 + np.array([1.7j, -1.7j])

    def legs(a, b):
        length = abs(a[..., None] - b)[..., None]
        return np.exp(-2j * np.pi * length * frequency / 299792458) / length

    csi = legs(tx, rx) + 0.3 * np.einsum("wptf,wprf->wtrf", legs(walkers, tx), legs(walkers, rx))
    csi += 0.003 * gaussian(np.random.default_rng(0), *csi.shape)
    arrays = dict(csi=csi, time=time, frequency=frequency, rx_radio=4 + np.arange(32) // 8)
    arrays |= {f"{s}_position": np.c_[z.real, z.imag] for s, z in dict(tx=tx, rx=stated).items()}
    result = nlosync.track(arrays | dict(tx_radio=range(4)), (-2.5, 2.5) * 2)
    assert result.status == "ok" and result.sizes["track"] == 2
    np.testing.assert_allclose(
        np.sort(result.position[..., 1].median("time")), [-1.7, 1.7], atol=0.3
    )


def test_a_route_is_matched_in_order():
    route = np.array([(0, 0), (4, 0)])
    beside = np.c_[np.linspace(0, 2, 51), np.full(51, 0.3)]
    assert along_route(beside, route) == pytest.approx((0.3, 0.6), abs=0.01)
    assert along_route(beside[::-1], route)[0] > 0.5
    assert along_route(beside * np.nan, route) == (np.inf, 0)
