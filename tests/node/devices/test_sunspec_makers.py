"""SunSpec as makers really use it: signs, hybrid inverters, the 700 models, and control."""

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.model.measurement import Measurement
from tests.node.devices.modbus_bench import Bench, common, model, mppt, words

WRAP = 2**32
ABSENT = 0xFFFF


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def meter(power_w, exported, imported=800_000, factor=0):
    counters = {36: words("I", exported % WRAP), 44: words("I", imported)}
    return model(203, {16: power_w, **counters, 52: factor})


def inverter(power_w):
    return model(103, {12: power_w, 22: words("I", 7_000_000)})


def battery(discharge_w, state=0):
    return model(802, {9: 55, 14: state, 45: discharge_w})


def storage(points=None):
    return model(124, {0: 5000, 6: 5500, 10: 10_000, 11: 10_000, 20: -2, 23: -2} | (points or {}))


def gen24(pv_w, charge_w, discharge_w, counters=(400_000, 300_000)):
    strings = ("MPPT 1", pv_w // 2, 5_000_000), ("MPPT 2", pv_w // 2, 3_000_000)
    cells = ("StCha 3", charge_w, counters[0]), ("StDisCha 4", discharge_w, counters[1])
    return inverter(pv_w - charge_w + discharge_w), mppt(*strings, *cells), storage()


class TestMeters:
    @pytest.mark.parametrize(
        ("maker", "factor", "raws", "expected"),
        [
            ("", 0, [-3_100_000, -3_100_020, -3_100_040], [3_100_000, 3_100_020, 3_100_040]),
            ("KOSTAL Solar Electric", -1, [-900_000_000, -899_999_990], [90_000_000, 89_999_999]),
            ("", 0, [0, -1, -30], [None, 1, 30]),
            ("", 0, [3_000_000_000, 3_000_000_020], [3_000_000_000, 3_000_000_020]),
            ("", 0, [2**31 - 5, 2**31 + 5, 2**31 + 4], [2**31 - 5, 2**31 + 5, 2**31 + 4]),
            ("", -3, [WRAP - 9000, WRAP - 2000, 5000], [4_294_958.296, 4_294_965.296, 5]),
            # What only looked like the other kind is put right when it moves.
            ("", 0, [WRAP - 900, WRAP - 600, 100], [900, WRAP - 600, 100]),
            ("", -1, [-500, -600, -700], [(WRAP - 500) / 10, (WRAP - 600) / 10, 70]),
        ],
    )
    def test_an_export_counter_that_counts_down(self, bench, maker, factor, raws, expected):
        driver, found = bench.driver(sunspec=True), []
        for raw in raws:
            bench.sunspec(meter(-4000, raw, factor=factor), maker=maker)
            found.append(driver.read().reverse_wh)
        assert found == pytest.approx(expected, abs=1e-3)

    def test_a_negative_float_counter(self, bench):
        bench.sunspec(model(213, {58: words("f", -2500), 66: words("f", 900)}))
        assert bench.driver(sunspec=True).read() == Measurement(0, 900, 2500)

    @pytest.mark.parametrize(
        ("maker", "keys", "expected"),
        [
            ("SolarEdge ", {}, (1500, 800_000, 60_000)),
            ("SolarEdge ", {"invert_power": True}, (1500, 800_000, 60_000)),
            ("SolarEdge ", {"invert_power": False}, (-1500, 800_000, 60_000)),
            ("SolarEdge ", {"invert": True}, (1500, 60_000, 800_000)),
            ("SolarEdge ", {"invert": True, "invert_power": True}, (-1500, 60_000, 800_000)),
            ("Fronius", {}, (-1500, 800_000, 60_000)),
        ],
    )
    def test_solaredges_sign_is_turned_once(self, bench, maker, keys, expected):
        bench.sunspec(inverter(700), common("WattNode"), meter(-1500, 60_000), maker=maker)
        driver = bench.driver(sunspec=True, **keys)
        assert driver.read() == Measurement(*expected)
        assert ("SolarEdge" in driver.reads_by) == (maker != "Fronius" and not keys)
        assert bench.driver("pv", sunspec=True).read().power_w == 700

    def test_the_current_is_that_of_the_phase_that_imports_most(self, bench):
        bench.sunspec(model(203, {1: [200, 90, 40], 4: -1, 17: words("hhh", -4600, 2070, 920)}))
        driver = bench.driver(sunspec=True)
        assert (driver.read().current_a, "current_a" in driver.mapped) == (9, True)
        assert bench.driver(sunspec=True, invert_power=True).read().current_a == 20


class TestHybrids:
    @pytest.mark.parametrize(("pv_w", "in_w", "out_w"), [(0, 0, 900), (6000, 2500, 0), (0, 800, 0)])
    def test_model_160_parts_the_panels_from_the_battery(self, bench, pv_w, in_w, out_w):
        bench.sunspec(*gen24(pv_w, in_w, out_w), maker="Fronius")
        panels, cells = (bench.driver(role, sunspec=True) for role in ("pv", "battery"))
        assert panels.read() == Measurement(pv_w, 8_000_000)
        assert cells.read() == Measurement(in_w - out_w, 400_000, 300_000, state_of_charge=0.55)
        assert panels.mapped == {"power_w", "forward_wh"}
        assert cells.mapped == {"power_w", "forward_wh", "reverse_wh", "state_of_charge"}

    def test_invert_swaps_a_batterys_counters_with_its_power(self, bench):
        bench.sunspec(*gen24(0, 0, 900))
        assert bench.driver("battery", sunspec=True, invert=True).read()[:3] == (900, 3e5, 4e5)

    def test_battery_counters_that_take_turns_at_zero_are_not_waited_for(self, bench):
        bench.sunspec(*gen24(0, 0, 900, counters=(0, 300_000)))
        driver = bench.driver("battery", sunspec=True)
        assert driver.read() == Measurement(-900, state_of_charge=0.55)
        assert driver.mapped == {"power_w", "state_of_charge"}

    def test_an_unused_input_is_left_out_but_one_that_fails_is_not(self, bench):
        driver, found = bench.driver("pv", sunspec=True), []
        for second in [(40, 70), (ABSENT, 0)]:
            modules = ("PV1", 30, 50), ("PV2", *second), ("PV3", ABSENT, 0), ("Battery", 99, 99)
            bench.sunspec(inverter(0), mppt(*modules, power_factor=1))
            found.append(driver.read())
        assert found == [Measurement(700, 120), Measurement()]

    def test_more_modules_than_one_request_holds(self, bench):
        modules = [(f"MPPT {n}", 100 * n, n) for n in range(1, 13)]
        start = bench.sunspec(mppt(*modules, ("StCha 13", 999, 9)))[160]
        driver = bench.driver("pv", sunspec=True)
        assert driver.read() == Measurement(7800, 78)
        bench.alter = lambda at, frame: (
            (at > start and bench.units[1].update({start + 2: 1})) or frame
        )
        with pytest.raises(DeviceError, match="changed a scale factor"):
            driver.read()

    @pytest.mark.parametrize(
        ("ac_w", "cells", "pv_w"),
        [
            (950, battery(1000), 0),
            (1700, battery(-2800), 4500),
            (-3000, battery(-2900), 0),
            (1000, battery(-1000, state=3), 0),  # the maker's sign is the other one
            (1000, battery(-0x8000), None),
        ],
    )
    def test_without_model_160_the_battery_is_taken_from_the_ac(self, bench, ac_w, cells, pv_w):
        bench.sunspec(inverter(ac_w), cells)
        driver = bench.driver("pv", sunspec=True)
        assert (driver.read(), driver.mapped) == (Measurement(pv_w), {"power_w"})

    @pytest.mark.parametrize(("third_w", "expected"), [(0, (3000, 30)), (1500, (2950,))])
    def test_nameless_modules_count_while_the_balance_agrees(self, bench, third_w, expected):
        modules = ("DC_STRIN", 1800, 10), ("DC_STRIN", 1200, 20), ("DC_STRIN", third_w, 0)
        bench.sunspec(inverter(1450), mppt(*modules), battery(-1500))
        assert bench.driver("pv", sunspec=True).read() == Measurement(*expected)

    def test_what_cannot_be_told_apart_is_refused(self, bench):
        def refused(advice, **keys):
            with pytest.raises(DeviceError, match=advice):
                bench.driver("pv", sunspec=True, **keys).read()

        for cells in (storage(), model(713, {2: 55})):
            bench.sunspec(inverter(900), cells)
            refused("hybrid inverter.*map its registers")
        bench.sunspec(inverter(900), mppt(("String 1", 200, 0), ("String 2", 750, 0)), storage())
        refused("pv_modules")
        refused(r"no SunSpec module 3 \(model 160 has 2\)", pv_modules=[3])
        driver = bench.driver("pv", sunspec=True, pv_modules=[1])
        assert (driver.read(), driver.mapped) == (Measurement(200), {"power_w"})

    @pytest.mark.parametrize("no_battery", [{0: 0, 6: 0}, {0: ABSENT, 6: ABSENT}])
    def test_an_inverter_with_no_battery_keeps_its_ac_values(self, bench, no_battery):
        bench.sunspec(inverter(970), mppt(("String 1", 1000, 5)), storage(no_battery))
        assert bench.driver("pv", sunspec=True).read() == Measurement(970, 7_000_000)

    def test_only_a_hybrid_needs_a_sound_model_160(self, bench):
        bench.sunspec(inverter(970), model(160, {}, 47))
        assert bench.driver("pv", sunspec=True).read().power_w == 970
        bench.sunspec(inverter(970), model(160, {}, 47), storage())
        with pytest.raises(DeviceError, match="model 160 the wrong length 47"):
            bench.driver("pv", sunspec=True).read()

    def test_a_battery_that_starts_after_its_inverter_is_found(self, bench):
        bench.sunspec(inverter(1000))
        driver = bench.driver("pv", sunspec=True)
        assert driver.read().power_w == 1000
        bench.sunspec(inverter(1000), battery(1000))
        assert [driver.read().power_w for _ in range(60)][-1] == 0


DER = model(701, {8: 432, 17: words("Q", 5 * 2**32), 114: 1, 118: -3})
DER_LIMIT = model(702, {0: 800, 24: ABSENT, 43: 1}), model(704, {15: 1, 52: -1})
LIMIT = model(121, {0: 8000}), model(123, {21: -2})


class TestLimits:
    def test_model_701(self, bench):
        driver = bench.driver("pv", sunspec=True)
        bench.sunspec(DER)
        assert driver.read()[:2] == pytest.approx((4320, 21_474_836.48))
        bench.sunspec(model(701, {8: -0x8000, 17: [ABSENT] * 4}))
        assert driver.read() == Measurement()

    def test_model_704_lapses_to_no_limit(self, bench):
        start = bench.sunspec(DER, *DER_LIMIT)[704]
        driver = bench.driver("pv", sunspec=True, control=True)
        driver.command(2000, 1180)
        driver.release()
        writes = [(address - start, *values) for address, *values in bench.writes]
        assert writes == [(16, 0, 180), (15, 0), (13, 250), (12, 1), (12, 0)]

    def test_a_hybrids_limit_leaves_the_battery_its_share(self, bench):
        start = bench.sunspec(*gen24(6000, 2500, 0), *LIMIT)[123]
        bench.driver("pv", sunspec=True, control=True).command(4500, 1180)
        assert bench.units[1][start + 3] == 2500  # 2 kW of 8

    def test_a_lasting_limit_of_another_is_left_alone(self, bench):
        bench.sunspec(inverter(0), LIMIT[0], model(123, {3: 70, 7: 1}))
        driver = bench.driver("pv", sunspec=True, control=True)
        with pytest.raises(DeviceError, match="lasting power limit"):
            driver.command(1000, 1180)
        driver.release()
        assert not bench.writes

    def test_a_limit_that_is_not_taken_is_an_error(self, bench):
        bench.sunspec(inverter(0), LIMIT[0], model(123, {3: 100, 5: 60, 7: 1}))
        bench.obeys = False
        with pytest.raises(DeviceError, match=r"did not apply its power limit \(WMaxLimPct\)"):
            bench.driver("pv", sunspec=True, control=True).command(1000, 1180)


class TestStorageControl:
    def serve(self, bench, points=None):
        """Returns a function that gives the mode, both rates, the timer and grid charging."""
        start = bench.sunspec(storage(points))[124]

        def state(registers=None):
            found = [(registers or bench.units[1])[start + at] for at in (3, 11, 10, 13, 15)]
            return tuple(word - 2**16 if word >= 2**15 else word for word in found)

        def accepts(registers):
            mode, in_rate, out_rate, timer_s, _ = state(registers)
            is_order = mode == 3 and in_rate == -out_rate
            return -in_rate <= out_rate and timer_s <= 28_800 and not (is_order and timer_s == 0)

        bench.accepts = accepts
        return state

    def test_orders_fix_the_power_and_release_restores_the_owners_settings(self, bench):
        state = self.serve(bench, {3: 1, 11: 6000})
        driver = bench.driver("battery", sunspec=True, control=True)
        for power_w, until_s, expected in [
            (-1250, 1180, (3, -2500, 2500, 180, 0)),
            (2000, 1e9, (3, 4000, -4000, 28_800, 1)),
            (-9000, 1180, (3, -10_000, 10_000, 180, 1)),
            (0, 1180, (3, 0, 0, 180, 1)),
        ]:
            driver.command(power_w, until_s)
            assert state() == expected
        assert driver.commands_by == "SunSpec storage control"
        driver.release()
        assert state() == (1, 6000, 10_000, 0, 0)

    def test_an_order_from_before_a_crash_is_ended_and_nothing_else(self, bench):
        state = self.serve(bench, {3: 1, 11: 6000})
        bench.driver("battery", sunspec=True, control=True).release()
        assert not bench.writes
        bench.driver("battery", sunspec=True, control=True).command(-1000, 1180)
        bench.driver("battery", sunspec=True, control=True).release()
        assert state()[:3] == (0, 10_000, 10_000)

    def test_what_the_device_does_not_take_is_an_error(self, bench):
        self.serve(bench)
        driver = bench.driver("battery", sunspec=True, control=True)
        driver.command(1000, 1180)
        bench.obeys, bench.accepts = False, lambda registers: True
        with pytest.raises(DeviceError, match="did not apply its storage control"):
            driver.command(2000, 1180)
        with pytest.raises(DeviceError, match="did not end its storage control"):
            driver.release()

    def test_it_says_when_orders_cannot_lapse_or_be_given(self, bench):
        bench.sunspec(storage({13: ABSENT}))
        driver = bench.driver("battery", sunspec=True, control=True)
        driver.command(0, 1180)
        assert driver.commands_by == "SunSpec storage control (no revert timer)"
        bench.sunspec(battery(0))
        driver = bench.driver("battery", sunspec=True, control=True)
        driver.read()
        assert driver.commands_by is None
