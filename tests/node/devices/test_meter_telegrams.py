"""What the bytes of a meter come to. Every telegram is synthetic."""

import random
from importlib import import_module

import pytest

from deltagrid.devices.meter.settings import MeterSettings
from deltagrid.devices.meter.stream import Stream
from deltagrid.model.measurement import Measurement
from tests.telegrams import (
    WH,
    A,
    V,
    W,
    entry,
    p1,
    p1_of,
    sml,
    sml_body,
    sml_frame,
    sml_of,
    tic,
    tic_of,
    with_parity,
)

HISTORIC = {"separator": " ", "ADCO": "000000000001", "OPTARIF": "HC..", "ISOUSC": "30"}
TWO_TARIFFS = {"HCHC": "000001000", "HCHP": "000020000"}
THREE_PHASES = {"IINST1": "004", "IINST2": "031", "IINST3": "002"}
DZG = b"\x0a\x01DZG"


def stream(protocol, *chunks):
    settings = MeterSettings(protocol=protocol, address="127.0.0.1:1")
    found = Stream(settings, import_module(f"deltagrid.devices.meter.{protocol}").decode)
    for chunk in chunks:
        found.feed(chunk, 0)
    return found


def read(protocol, *chunks):
    found = stream(protocol, *chunks)
    reading = found.current(0)
    return reading.measurement if reading else found.why_silent(0)


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("power_w", [2000, -1234, 0])
def test_dsmr_adds_its_tariffs_signs_its_power_and_ignores_gas(old, power_w):
    telegram = p1(3_300_001, 1_030_000, power_w, old=old)
    for data in (telegram, with_parity(telegram), telegram.replace(b"\r\n", b"\n")):
        assert read("p1", data) == Measurement(power_w, 3_300_001, 1_030_000)


def test_a_total_is_never_added_to_its_tariffs_or_to_other_registers():
    telegram = p1_of(
        "1-0:1.8.0(000000700*Wh)",
        *(f"1-0:1.8.{tariff}(000000175*Wh)" for tariff in (1, 2, 3, 4)),
        *(f"1-0:2.8.{tariff}(000000010*Wh)" for tariff in (1, 2, 3, 4)),
        "1-0:1.8.0*01(000000650*Wh)",  # last month's
        "1-0:3.8.0(00000021.988*kvarh)",
        "0-2:1.8.0(00005000.000*kWh)",  # a meter on the M-Bus
        "1-0:1.4.0(09.999*kW)",
        "1-0:1.7.0(000000900*W)",
        "1-0:2.7.0(000000300*W)",
        "0-2:24.2.1(260105100000W)(00012.345*m3)",
    )
    assert read("p1", telegram) == Measurement(600, 700, 40)


def test_a_meter_with_totals_a_signed_power_and_no_checksum():
    lines = "1-0:1.8.0*255(00001234.5678901*kWh)", "1-0:1.7.0*255(-000412.50*W)"
    assert read("p1", p1_of(*lines, checksum=False)) == Measurement(-412.5, 1234567.8901)


def test_a_checksum_may_lack_its_leading_zeros():
    telegram = next(t for wh in range(999) if b"!0" in (t := p1(wh, 0, 0)))
    assert read("p1", telegram.replace(b"!0", b"!")) == read("p1", telegram)


@pytest.mark.parametrize(
    ("power_w", "phases", "current_a"),
    [
        (
            -1000,
            {31: "003.10*A", 21: "00.690*kW", 51: "020.00*A", 41: "00.000*kW", 42: "04.600*kW"},
            3.1,
        ),
        (2520, {31: "010*A", 32: "240.0*V", 21: "02.520*kW"}, 10.5),
        (-2300, {31: "010*A"}, 0),
        (-2300, {31: "010*A", 51: "004*A", 71: "004*A"}, 10),  # any of them may be an import
        (100, {}, None),
    ],
)
def test_the_current_is_the_highest_import_among_the_phases(power_w, phases, current_a):
    lines = [f"1-0:{kind}.7.0({value})" for kind, value in phases.items()]
    assert read("p1", p1(5, 5, power_w, *lines)).current_a == current_a


def test_sml_scales_its_registers_and_adds_tariffs_only_without_a_total():
    telegram = sml_of(
        entry("1.8.0", 12_345_678, WH, -4),
        entry("1.8.1", 12_345_678, WH, -4),
        entry("2.8.1", 0x1B1B1B1B, WH, -1),  # it must be escaped
        entry("2.8.2", 7, WH, 2, size=1),
        entry("96.50.2", None, WH),
        entry("16.7.0", -41_250, W, -2, size=3),
        *(
            entry(f"{kind}.7.0", power_w, W)
            for kind, power_w in ((36, -2300), (56, 1000), (76, 887))
        ),
        *(entry(f"{kind}.7.0", size, A, -2) for kind, size in ((31, 1000), (51, 450), (71, 390))),
        *(entry(f"{kind}.7.0", 2300, V, -1) for kind in (32, 52, 72)),
        entry("14.7.0", 500, 44, -1),
    )
    assert read("sml", telegram) == Measurement(-412.5, 1234.5678, 45_476_824.3, current_a=4.5)


def test_sml_with_holleys_checksum():
    assert read("sml", sml_frame(sml_body(entry("1.8.0", 5, WH)), kermit=True)).forward_wh == 5


@pytest.mark.parametrize(
    ("code", "status", "sent_w", "power_w"),
    [
        ("15.7.0", 0x182, 500, 500),
        ("15.7.0", 0x1A2, 500, -500),
        ("15.7.0", None, 500, None),
        ("1.7.0", 0x1A2, 500, -500),
        ("16.7.0", 0x101A2, -500, -500),
        ("16.7.0", 0x1C0904, 500, -500),
        ("16.7.0", 0x1C1104, 500, 500),  # only one phase exports
        ("16.7.0", None, -500, -500),
    ],
)
def test_sml_takes_the_direction_from_the_status(code, status, sent_w, power_w):
    counters = entry("1.8.0", 9, WH, status=status), entry("2.8.0", 4, WH)
    assert read("sml", sml_of(*counters, entry(code, sent_w, W))) == Measurement(power_w, 9, 4)


@pytest.mark.parametrize(
    ("number", "status", "size", "power_w"),
    [
        (42_000_001, 0x1C0104, 2, 400),
        (42_000_001, 0x1C0904, 4, -255.36),
        (60_000_001, 0x1C0904, 2, -255.36),
        (60_000_001, 0x1C0004, 2, -255.36),
    ],
)
def test_only_faulty_dzg_meters_have_their_sign_removed(number, status, size, power_w):
    entries = entry("1.8.0", 9, WH, status=status), entry("16.7.0", -25_536, W, -2, size=size)
    assert read("sml", sml_of(*entries, server=DZG + number.to_bytes(5))).power_w == power_w


def test_whole_kilowatt_hours_give_no_power():
    found = stream("sml")
    for time_s in range(0, 300, 10):
        found.feed(sml_of(entry("1.8.0", 2000 + time_s // 100, WH, 3)), time_s)
    reading = found.current(290)
    assert reading.measurement == Measurement(None, 2_002_000)
    assert reading.telegram.resolution_wh == 1000


@pytest.mark.parametrize(
    "labels",
    [
        ["BASE"],
        ["HCHC", "HCHP"],
        ["EJPHN", "EJPHPM"],
        [f"BBRH{hours}J{day}" for day in "BWR" for hours in "CP"],
    ],
)
def test_the_historic_mode_adds_all_indexes_and_takes_no_va_for_watts(labels):
    indexes = {label: f"{10**place:09}" for place, label in enumerate(labels)}
    frame = tic_of(**HISTORIC, **indexes, IINST="007", PAPP="01650")
    for data in (frame, with_parity(frame)):
        assert read("tic", data) == Measurement(None, int("1" * len(labels)), current_a=7)


def test_the_standard_mode_gives_its_totals_and_no_current_while_it_exports():
    assert read("tic", tic(9000, 400, 1840)) == Measurement(None, 9000, 400, current_a=10)
    assert read("tic", tic(9000, 400, -1840)) == Measurement(None, 9000, 400, current_a=0)
    assert read("tic", tic(9, 4, 1840, IRMS2="025", IRMS3="001")).current_a == 25


def test_a_checksum_may_be_a_space_and_a_damaged_line_matters_only_if_it_is_used():
    frames = ((wh, tic_of(" ", ADCO="0" * 12, BASE=f"{wh:09}")) for wh in range(1000))
    wh, frame = next(found for found in frames if found[1].endswith(b"  \r\x03"))
    assert read("tic", frame).forward_wh == wh
    assert read("tic", tic(9, 4, 0).replace(b"SYNTHETIC", b"SYNTHETIK")).forward_wh == 9


def test_the_short_frames_of_an_overload_renew_only_the_current():
    found = stream("tic", tic_of(**HISTORIC, **TWO_TARIFFS, **THREE_PHASES))
    found.feed(
        tic_of(" ", ADIR2="044", ADCO="000000000001", **THREE_PHASES | {"IINST2": "044"}), 30
    )
    assert found.current(30).measurement == Measurement(None, 21_000, current_a=44)
    assert found.current(36) is None


@pytest.mark.parametrize("power_w", [150, 700, 3000, -2200, 9000])
def test_a_linkys_power_comes_from_its_counters_and_holds_between_means(power_w):
    found, readings = stream("tic"), []
    for step in range(400):
        energy_wh = 0.4 + abs(power_w) * step * 1.5 / 3600
        counters = (5000 + energy_wh, 70) if power_w > 0 else (5000, 70 + energy_wh)
        found.feed(tic(*counters, power_w), step * 1.5)
        readings.append(found.current(step * 1.5))
    assert all(reading.measurement.power_w is None for reading in readings[:13])
    means = {reading.power_at_s: reading.measurement.power_w for reading in readings[40:]}
    assert len(means) <= 28
    assert list(means.values()) == pytest.approx([power_w] * len(means), rel=0.09)


def test_a_linky_that_counts_next_to_nothing_shows_no_bursts_of_power():
    found, powers_w = stream("tic"), set()
    for time_s in range(0, 900, 3):
        found.feed(tic(5000 + 40 * time_s / 3600, 0, 40), time_s)
        powers_w.add(found.current(time_s).measurement.power_w)
    assert powers_w == {None, 0}


def test_no_power_is_worked_out_across_two_meters_or_a_silence():
    found = stream("tic", tic(5000, 0, 0))
    for time_s in (10, 20, 25):
        found.feed(tic(5100, 0, 0, ADSC="000000000002"), time_s)
    assert found.current(25).measurement == Measurement(None, 5100, 0, current_a=0)
    found.feed(tic(5400, 0, 0, ADSC="000000000002"), 900)
    assert found.current(900).measurement.power_w is None


def test_a_change_of_form_without_a_checksum_needs_a_second_telegram():
    found = stream("tic", tic_of(**HISTORIC, **TWO_TARIFFS))
    for expected_wh in (21_000, 21_005):
        found.feed(tic_of(**HISTORIC, BASE="000021005"), 0)
        assert found.current(0).measurement.forward_wh == expected_wh


def test_a_bridge_that_repeats_an_old_telegram_is_not_current():
    found = stream("p1")
    for time_s in range(0, 50, 10):
        found.feed(p1(5, 5, 100, "0-0:1.0.0(260105100000W)"), time_s)
    assert found.current(40) is None
    assert "repeats the one before it" in found.why_silent(40)


@pytest.mark.parametrize(
    ("protocol", "data", "cause"),
    [
        ("p1", sml(1, 2, 3), 'sends SML, not P1; set protocol = "sml"'),
        ("p1", with_parity(tic(1, 2, 3)), 'set protocol = "tic"'),
        ("sml", p1(1, 2, 3), 'set protocol = "p1"'),
        ("tic", sml(1, 2, 3), 'set protocol = "sml"'),
        ("p1", b"\xdb\x08SYNTHETI\x82\x01\xf2\x30" + bytes(range(200)), "encrypted"),
        (
            "p1",
            b"\x00\x80\xf8" * 50,
            "baud rate or the protocol is wrong (set the bridge to 115200",
        ),
        ("tic", bytes(range(256)), "baud rate or the protocol is wrong"),
        ("sml", bytes(range(256)), "baud rate or the protocol is wrong"),
        ("p1", p1(1, 2, 3)[:-20], "no whole telegram"),
        ("p1", p1(1, 2, 3).replace(b"00.003", b"00.008"), "wrong checksum"),
        ("p1", p1(1, 2, 3)[:-6] + b"\r\n", "lost its checksum"),
        ("p1", p1(1, 2, 3, old=True).replace(b"1.8.2", b"1.9.2"), "lacks the line 1.8.2"),
        ("p1", p1_of("1-0:1.8.0(12.5*kvarh)"), "no number of Wh"),
        ("p1", p1_of("1-0:1.8.0(NaN*kWh)"), "no number of Wh"),
        ("p1", p1_of("0-1:24.2.1(260105100000W)(00012.345*GJ)"), "no counter of electrical"),
        ("sml", sml_of(entry("1.8.0", 5, W)), "no number of Wh in 1.8.0"),
        ("sml", sml_of(entry("1.8.0", -5, WH)), "negative counter"),
        ("sml", sml_frame(b"\x76" + b"\xff" * 12 + b"\x0f"), "not valid SML"),
        ("sml", sml_frame(b"\x71" * 5000), "not valid SML"),
        ("tic", tic_of(**HISTORIC, HCHC="000001000"), "lacks the line HCHP"),
        ("tic", tic(9, 4, 0).replace(b"000000004", b"000000005"), "checksum in the line EAIT"),
        ("tic", tic(9, 4, 0).replace(b"EAIT", b"EAJT"), "lacks the line EAIT"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(protocol, data, cause):
    assert cause in read(protocol, data)


SAMPLES = {
    "DSMR 5": ("p1", p1(3_300_001, 1_030_000, -1234, "1-0:31.7.0(005*A)")),
    "DSMR 2.2 with parity": ("p1", with_parity(p1(3_300_001, 1_030_000, -1234, old=True))),
    "SML": ("sml", sml(3_300_001, 1_030_000, -1234)),
    "TIC standard": ("tic", tic(3_300_001, 1_030_000, 1234)),
    "TIC historic": ("tic", with_parity(tic_of(**HISTORIC, **TWO_TARIFFS, **THREE_PHASES))),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_stream_may_begin_and_be_split_anywhere(name):
    protocol, telegram = SAMPLES[name]
    right, dice = read(protocol, telegram), random.Random(1)
    assert isinstance(right, Measurement)
    assert read(protocol, *(bytes([byte]) for byte in telegram)) == right
    for cut in range(1, len(telegram) - 2, 3):
        assert isinstance(read(protocol, telegram[cut:]), str)
        assert isinstance(read(protocol, telegram[:cut]), str)
        split = dice.randrange(len(telegram))
        for half in (telegram[cut:], telegram[:cut]):
            assert read(protocol, half + telegram[:split], telegram[split:]) == right


def damaged(data, dice):
    """The data with a flipped bit, or with bytes lost or doubled."""
    at, count = dice.randrange(len(data)), dice.choice([1, 1, 2, 5, 30])
    flipped = bytes([data[at] ^ 1 << dice.randrange(8)])
    return dice.choice(
        [
            data[:at] + flipped + data[at + 1 :],
            data[:at] + data[at + count :],
            data[: at + count] + data[at:],
        ]
    )


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_telegram_never_changes_a_value(name):
    protocol, telegram = SAMPLES[name]
    right, dice = read(protocol, telegram), random.Random(2)
    refused = 0
    for _ in range(500):
        data = damaged(telegram, dice)
        assert read(protocol, telegram, data) == right, data
        alone = read(protocol, data)
        refused += isinstance(alone, str)
        if not isinstance(alone, str):  # with no telegram to compare, a lost line can go unseen
            assert all(value in (None, true) for value, true in zip(alone, right, strict=True)), (
                data
            )
    assert refused > 100


def test_without_parity_or_checksum_only_a_changed_digit_passes():
    telegram, dice = p1(3_300_001, 1_030_000, -1234, old=True), random.Random(4)
    for _ in range(1000):
        data = damaged(telegram, dice)
        found = read("p1", data)
        if not isinstance(found, str) and found != Measurement(-1234, 3_300_001, 1_030_000):
            changes = [
                bytes(pair) for pair in zip(telegram, data, strict=True) if len(set(pair)) > 1
            ]
            assert [change.isdigit() for change in changes] == [True], data


def test_nonsense_under_a_right_checksum_is_refused_or_read_but_never_crashes():
    dice = random.Random(3)
    body = sml_body(entry("1.8.0", 5, WH, status=0x182), entry("16.7.0", -5, W, size=2))
    lines = b"\n".join(p1(5, 5, 5, "1-0:31.7.0(005*A)").splitlines()[2:-1])
    outcomes = set()
    for _ in range(500):
        at = dice.randrange(len(body))
        text = damaged(lines, dice).decode(errors="ignore").splitlines()
        for protocol, data in (
            ("sml", sml_frame(damaged(body, dice))),
            ("sml", sml_frame(body[:at] + dice.randbytes(3) + body[at + 3 :])),
            ("p1", p1_of(*text)),
            ("tic", b"\x02" + dice.randbytes(40) + b"\x03"),
        ):
            outcomes.add(type(read(protocol, data)))
    assert outcomes == {str, Measurement}


def test_whole_kwh_that_are_filled_up_with_zeros_give_no_power():
    found = stream("sml")

    def show(energy_wh, times_s):
        for time_s in times_s:
            found.feed(sml_of(entry("1.8.0", energy_wh * 10, WH, -1)), time_s)
        return found.current(time_s).resolution_wh, found.current(time_s).measurement.power_w

    assert show(5000, range(0, 100, 10)) == (1000, None)
    assert show(5990, range(100, 200, 10)) == (0.1, 0)  # the PIN was entered
    assert show(6000, [200])[0] == 0.1
    show(6400, [210])
    assert show(6000, range(220, 320, 10)) == (1000, None)  # and was lost in a power cut
