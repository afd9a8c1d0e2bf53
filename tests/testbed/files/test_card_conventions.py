"""Each card's conventions, against bytes in its tool's layout and against what real logs obey."""

import re
import struct

import numpy as np
import pytest
from packed_logs import (
    LEGACY,
    MAC,
    NEW,
    OLD,
    PCAP,
    atheros,
    bare_intel,
    channels,
    esp32,
    esp_values,
    in_fft_order,
    nexmon_record,
    short_integers,
    table,
)

import nlosync
from helpers import downloaded
from nlosync.testbed.cards.log import Log

WIDE = np.r_[-58:-1, 2:59]


def log_of(tmp_path, *records):
    (path := tmp_path / "log").write_bytes(b"".join(records))
    return Log.of(path)


def delayed(tones, size=100):
    """Return the channel of one path, whose phase falls by 0.05 rad a subcarrier."""
    return size * np.exp(-0.05j * np.asarray(tones))


@pytest.mark.parametrize(
    "order, first_byte", [("<", b""), (">", b""), ("<", b"\0"), (">", b"\xff")]
)
def test_an_atheros_log_stores_the_antenna_fastest(tmp_path, order, first_byte):
    csi = np.random.default_rng(0).integers(-512, 512, (2, 3, 56, 2)) @ [1, 1j]
    log = log_of(tmp_path, first_byte, atheros(csi, 0, MAC, 0, order))
    np.testing.assert_array_equal(log.csi[0], csi)


def test_an_intel_log_names_the_antenna_of_each_chain(tmp_path):
    csi = np.random.default_rng(0).integers(-128, 128, (2, 3, 30, 2)) @ [1, 1j]
    records = bare_intel(csi, 0, order=0b010010), bare_intel(csi[:1, :2], 9, order=0b0110)
    read = log_of(tmp_path, *records).csi
    np.testing.assert_array_equal(read[0][:, [2, 0, 1]], csi)
    np.testing.assert_array_equal(read[1, 0, [2, 1]], csi[0, :2])
    assert not read[1, 1].any() and not read[1, 0, 0].any()


def test_streams_are_not_passed_off_as_antennas(tmp_path):
    log = log_of(tmp_path, atheros(channels(atheros, 2), 0, MAC, 0))
    assert "stream" in nlosync.load(log.path, nodes=table(tmp_path)).assumed
    nodes = table(tmp_path, text="role,x,y,radio\ntx,0,0,a\ntx,0.1,0,a\nrx,0,4,b\n")
    with pytest.warns(UserWarning, match="only if it maps them directly"):
        nlosync.load(log.path, nodes=nodes)


def c6_line(bins, us=0):
    cells = f"{MAC.hex(':')},-40,11,-95,20,30,6,{us},50,0,{2 * len(bins)},0"
    return f'CSI_DATA,7,{cells},"[{esp_values(bins, ",")}]"\n'.encode()


@pytest.mark.parametrize("card", ["intel", "atheros", "nexmon", "esp32", "nexmon at 80 MHz"])
def test_the_tone_rotation_of_a_wide_frame_is_undone(tmp_path, card):
    tones = {"intel": np.r_[-58:59:4], "nexmon at 80 MHz": np.r_[-122:-1, 2:123]}.get(card, WIDE)
    turn = np.where(tones < -64, 1, -1) if "80" in card else np.where(tones > 0, 1j, 1)
    sent, size = (delayed(tones) * turn).round(), 256 if "80" in card else 128
    if card == "intel":
        record = bare_intel(sent[None], 0, rate=0x900)
    elif card == "atheros":
        record = atheros(sent[None], 0, MAC, 0)
    elif card == "esp32":
        record = c6_line(in_fft_order(sent, tones + 64, size))
    else:
        record = PCAP + nexmon_record(short_integers(in_fft_order(sent, tones, size)))
    log = log_of(tmp_path, record)
    assert np.ptp(log.tones) == np.ptp(tones)
    np.testing.assert_allclose(log.csi[0, 0, 0], delayed(log.tones), atol=1)


@pytest.mark.parametrize("chip, bits, exponent_bits", [(0x6A, 12, 6), (0x03, 9, 5)])
def test_the_newer_floats_of_nexmon_keep_their_size_at_any_exponent(
    tmp_path, chip, bits, exponent_bits
):
    exponents = np.arange(-(2 ** (exponent_bits - 1)), 2 ** (exponent_bits - 1), 3)
    bins = in_fft_order(delayed(np.r_[-28:29], 2 ** (bits - 1) - 1), np.r_[-28:29]).round()
    real, imag = ((x < 0) * 2 ** (bits - 1) + np.abs(x).astype(int) for x in (bins.real, bins.imag))
    records = []
    for k, exponent in enumerate(exponents):
        words = (real << bits | imag) << exponent_bits | exponent % 2**exponent_bits
        words[28:31] = 0x1FFFFFCF  # the firmware's status
        records.append(
            nexmon_record(words.astype("<u4").tobytes(), k, count=k, chip=chip, mark=NEW)
        )
    log = log_of(tmp_path, PCAP, *records)
    np.testing.assert_array_equal(log.csi[:, 0, 0], np.outer(2.0**exponents, bins[log.tones]))


@pytest.mark.parametrize("size, lost", [(64, 28), (128, 2), (256, 2)])
def test_the_status_words_of_the_newer_nexmon_are_no_channel(tmp_path, size, lost):
    words = short_integers(np.full(size, 100 + 0j))
    old, new = (log_of(tmp_path, PCAP, nexmon_record(words, mark=m)).tones for m in (OLD, NEW))
    assert {*old} - {*new} == {lost}


@pytest.mark.parametrize("beyond", [0, 3, 3000])
def test_a_legacy_frame_lacks_the_outermost_subcarriers(tmp_path, beyond):
    bins = in_fft_order(delayed(LEGACY), LEGACY)
    bins[27:38] = beyond
    assert np.abs(log_of(tmp_path, PCAP, nexmon_record(short_integers(bins))).tones).max() == 26


@pytest.mark.parametrize("noise", [3, 150])
@pytest.mark.parametrize(
    "size, middle, own",
    [(256, -96, LEGACY), (256, 32, LEGACY), (256, 64, WIDE), (128, -32, LEGACY)],
)
def test_the_noise_beside_a_narrow_frame_is_no_channel(tmp_path, size, middle, own, noise):
    bins = noise * np.random.default_rng(0).normal(size=(size, 2)) @ [1, 1j]
    bins[middle + own] = delayed(own, 1000) * np.where((own > 0) & (own is WIDE), 1j, 1)
    log = log_of(tmp_path, PCAP, nexmon_record(short_integers(bins)))
    assert {*log.tones - middle} <= {*own} and len(log.tones) >= len(own) - 4
    np.testing.assert_allclose(log.csi[0, 0, 0], delayed(log.tones - middle, 1000), atol=1)


@pytest.mark.parametrize(
    "size, centres, turns",
    [
        (128, [-32, 32], [1, 1j]),
        (256, [32, 96], [1, 1j]),
        (256, [-96, -32, 32, 96], [1, -1, -1, -1]),
    ],
)
def test_the_gaps_of_a_legacy_frame_on_several_channels_are_no_channel(
    tmp_path, size, centres, turns
):
    bins = 15 * np.random.default_rng(0).normal(size=(size, 2)) @ [1, 1j]
    for centre, turn in zip(centres, turns, strict=True):
        bins[centre + LEGACY] = turn * delayed(centre + LEGACY, 1000)
    log = log_of(tmp_path, PCAP, nexmon_record(short_integers(bins)))
    assert len(log.tones) >= 49 * len(centres)  # the others are pilots
    np.testing.assert_allclose(log.csi[0, 0, 0], delayed(log.tones, 1000), atol=1)


@pytest.mark.parametrize(
    "link, header",
    [(113, bytes(6) + b"NEXMON" + bytes(4)), (276, bytes(12) + b"NEXMON" + bytes(2)), (127, b"")],
)
def test_a_capture_on_any_interface_is_read_or_its_link_type_named(tmp_path, link, header):
    record = nexmon_record(short_integers(in_fft_order(delayed(LEGACY), LEGACY)))
    plain, body = log_of(tmp_path, PCAP, record).csi, header + record[30:]
    cooked = PCAP[:20], struct.pack("<I8x2I", link, len(body), len(body)), body
    if header:
        np.testing.assert_array_equal(log_of(tmp_path, *cooked).csi, plain)
    else:
        with pytest.raises(ValueError, match="link type 127"):
            log_of(tmp_path, *cooked)


def test_a_line_of_espressifs_radar_example_is_refused_as_that(tmp_path):
    line = classic_line(delayed(range(64))).replace(b",7,", b",7,900,0,unknown,")
    with pytest.raises(ValueError, match="not those of its radar example"):
        log_of(tmp_path, line)


def test_a_band_that_has_only_faded_is_kept(tmp_path):
    tones = np.r_[-128:128]
    bins = in_fft_order(delayed(tones, 1000) * np.where(tones > 0, 0.15, 1), tones, 256)
    assert len(log_of(tmp_path, PCAP, nexmon_record(short_integers(bins))).tones) == 234


def classic_line(bins, us=0, secondary=0):
    cells = f"{MAC.hex(':')},-40,11,0,0,0,0,0,0,0,0,0,-95,0,6,{secondary},{us},0,50,0,128,0"
    return f'CSI_DATA,7,{cells},"[{esp_values(bins, ",")}]"\n'.encode()


@pytest.mark.parametrize(
    "line, middle, size",
    [
        (classic_line, 0, 64),
        (lambda bins, us: classic_line(bins, us, secondary=1), 32, 64),
        (c6_line, 32, 64),
        (c6_line, 0, 64),
        (c6_line, 28, 57),
        (c6_line, 26, 53),
    ],
)
def test_each_layout_of_esp_csi_gives_its_subcarriers(tmp_path, line, middle, size):
    bins = in_fft_order(delayed(LEGACY).round(), LEGACY + middle, size)
    log = log_of(tmp_path, line(bins, 0), line(bins, 10_000))
    assert log.channel == (2.437e9, 20) and log.time[-1] == pytest.approx(0.01)
    np.testing.assert_array_equal(log.csi[1, 0, 0], delayed(LEGACY).round())


SAVED = {
    "boot text": lambda text: "I (31) boot: loading\n" * 3000 + text,
    "a header": lambda text: "type,role,mac,rssi,len,CSI_DATA\n" + text,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "thousands": lambda text: re.sub(r",(80)(\d{3})(\d{3}),", r',"\1,\2,\3",', text),
    "points": lambda text: re.sub(r";(80)(\d{3})(\d{3});", r";\1.\2.\3;", text.replace(",", ";")),
    "no signs": lambda text: re.sub(r"(?<=[\[ ])-\d+", lambda n: str(256 + int(n[0])), text),
    "the monitor's prefix": lambda text: text.replace("CSI_DATA", "12:00:01.5 -> CSI_DATA"),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_esp32_log_is_read_however_it_was_saved(tmp_path, form, encoding):
    csi = channels(esp32, 3)
    text = b"".join(esp32(csi[k], 80_000_000 + 10_000 * k, MAC, k) for k in range(3)).decode()
    log = log_of(tmp_path, SAVED[form](text).replace("\n", "\r\n").encode(encoding))
    np.testing.assert_allclose(log.time, [0, 0.01, 0.02], atol=1e-9)
    np.testing.assert_array_equal(log.csi[:, 0][..., LEGACY != 1], csi[..., LEGACY != 1])


@pytest.mark.parametrize("length, value", [(128, "25"), (256, "25"), (384, "25.3"), (256, "-1.5")])
def test_an_esp32_log_of_amplitudes_or_phases_is_refused(tmp_path, length, value):
    start = esp32(channels(esp32, 1)[0], 0, MAC, 0).decode().split("128,[")[0]
    with pytest.raises(ValueError, match=f"{length // 2} values where len says {length}, so"):
        log_of(tmp_path, f"{start}{length},[{' '.join([value] * (length // 2))}]\n".encode())


NOISE = np.random.default_rng(0).bytes(2000)
FOREIGN = {
    "PicoScenes": struct.pack("<II", 2004, 0x20150315) + NOISE,
    "FeitCSI": struct.pack("<I42xBB4xI216x", 448, 2, 1, 56) + NOISE,
    "editcap": b"\n\r\r\n" + NOISE,
    "binary file of an unknown kind": NOISE,
}


@pytest.mark.parametrize("said", FOREIGN)
def test_another_tools_file_is_refused_for_what_it_is(tmp_path, said):
    (path := tmp_path / "log.csi").write_bytes(FOREIGN[said])
    with pytest.raises(ValueError, match=said):
        nlosync.load(path)
    with pytest.raises(ValueError, match=said):
        nlosync.load([path], nodes=table(tmp_path))


def test_impulse_responses_are_not_advised_to_be_renamed(tmp_path):
    places = dict(tx_position=np.eye(2), rx_position=2 * np.eye(2))
    np.savez(tmp_path / "a.npz", cir=np.ones((2, 2, 8), complex), delay=np.arange(8), **places)
    (tmp_path / "a.csv").write_text("tx_x,tx_y,rx_x,rx_y,delay (ns),re,im\n0,0,1,1,0,1,1\n")
    for name in ("a.npz", "a.csv"):
        with pytest.raises(ValueError, match="impulse responses.*Fourier") as refusal:
            nlosync.load(tmp_path / name)
        assert "--name" not in str(refusal.value)


@pytest.mark.parametrize("name, rssi_at", [("sample_0x1_ap.dat", 13), ("ath_csi_1.dat", 22)])
def test_in_real_logs_the_antenna_with_the_highest_rssi_has_the_largest_values(name, rssi_at):
    path = downloaded(f"cards/{name}", "WALKS")
    rssi = [*path.read_bytes()[rssi_at : rssi_at + 3]]
    power = (np.abs(Log.of(path).csi) ** 2).mean((0, 3))
    assert power.argmax(1).tolist() == [np.argmax(rssi)] * 2
    assert power.sum(0).argmin() == np.argmin(rssi)


@pytest.mark.parametrize("name", ["ath_csi_1.dat", "example.pcap", "example_csi.csv"])
def test_in_real_logs_the_phase_has_no_step_from_one_subcarrier_to_the_next(name):
    log = Log.of(downloaded(f"cards/{name}", "WALKS"))
    steps = (log.csi[..., 1:] * log.csi[..., :-1].conj())[..., np.diff(log.tones) == 1]
    about_the_slope = steps * steps.sum(-1, keepdims=True).conj()
    assert np.abs(np.angle(about_the_slope.sum((0, 1, 2)))).max() < np.pi / 4
