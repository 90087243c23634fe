"""A home with one-minute slots comes back from an old store, with each kind of grid meter."""

import shutil
from collections import Counter
from contextlib import ExitStack, closing
from unittest import mock

import pytest

from deltagrid.agent.backlog import Energy
from deltagrid.model.measurement import Measurement
from deltagrid.service.layout import make_homes
from deltagrid.service.local import LocalHome
from deltagrid.service.settings import load_node
from deltagrid.service.store import Store, encode
from tests.runs import write_community

NOON_S, POLL_S = 1_781_431_200, 30
TWO_COUNTERS, SIGNED = ("power_w", "forward_wh", "reverse_wh"), ("power_w", "net_wh")


class Bench:
    """The home's clock and grid meter, and a ledger that takes each slot at once."""

    commands_by = None

    def __init__(self, folder, mapped, imported_w):
        self.mapped, self._imported_w = frozenset(mapped), imported_w
        self.now_s, self._registers_wh, self._true_wh, self.ledger = (
            NOON_S,
            [9e5, 4e5],
            Counter(),
            [],
        )
        meter = {"address": "127.0.0.1:1", "power": "Unused/MMXU1.TotW"}
        self._node_file = make_homes(folder, "a")["a"].write_settings(
            write_community(folder, {"a": (0, 0)}),
            ledger={"profile": "unused", "durable": False},
            device=[{"id": "meter", "role": "grid", "rated_kw": 15, "mms": meter}],
        )
        self.data = self._node_file.parent / "data"

    def time_s(self):
        return self.now_s

    steady_s = time_s

    def read(self, fresh):
        forward, reverse = self._registers_wh
        whole = Measurement(
            self._imported_w(self.now_s - NOON_S), forward, reverse, forward - reverse
        )
        return Measurement(**{name: getattr(whole, name) for name in self.mapped})

    def close(self):
        pass

    def wait(self, minutes, poll=lambda: None):
        for _ in range(minutes * 60 // POLL_S):
            poll()
            step_wh = self._imported_w(self.now_s - NOON_S) * POLL_S / 3600
            self._registers_wh[step_wh < 0] += abs(step_wh)
            self._true_wh[(self.now_s - NOON_S) // 60] += step_wh
            self.now_s += POLL_S

    def run(self, minutes):
        """Returns the gaps that it remembers."""
        with (
            ExitStack() as cleanup,
            mock.patch("deltagrid.service.equipment.open_driver", lambda *_: self),
        ):
            home = LocalHome(load_node(self._node_file), self, cleanup)
            self.wait(minutes, lambda: self._poll(home))
            return home.home.backlog.gaps.latest

    def errors_wh(self):
        """The ledger's import and export, less those of the slots as they really were."""
        true = [self._true_wh[slot] for slot in range(len(self.ledger))]
        billed = [-energy.net_milliwh / 1000 for energy in self.ledger]
        return [
            sum(max(s * b, 0) - max(s * t, 0) for b, t in zip(billed, true, strict=True))
            for s in (1, -1)
        ]

    def _poll(self, home):
        home.site.poll(home.site.devices["meter"])
        home.meter()
        totals = Energy(*map(sum, zip(Energy(), *self.ledger, strict=True)))
        exported = sum(max(energy.net_milliwh, 0) for energy in self.ledger)
        if home.reconcile(NOON_S // 60 + len(self.ledger), totals, exported):
            self.ledger += [metered.energy for metered in home.home.backlog.slots]


def restored(folder, mapped, imported_w):
    """It runs for two hours after a backup, and is off for five minutes."""
    bench = Bench(folder, mapped, imported_w)
    bench.run(10)
    shutil.copytree(bench.data, folder / "backup")
    bench.run(120)
    shutil.rmtree(bench.data)
    shutil.copytree(folder / "backup", bench.data)
    bench.wait(5)
    return bench, bench.run(30)


@pytest.mark.parametrize("mapped", [TWO_COUNTERS, SIGNED])
def test_the_counters_give_what_the_ledger_lacks(tmp_path, mapped):
    bench, gaps = restored(tmp_path, mapped, lambda s: -2000 if s < 3600 else 3000)
    assert bench.errors_wh() == pytest.approx([0, 0], abs=0.01)
    assert not any(gap.lost for gap in gaps)


def test_what_the_ledgers_slots_netted_is_not_billed_again(tmp_path):
    bench, _ = restored(tmp_path, TWO_COUNTERS, lambda s: 2000 if s % 60 < 30 else -1900)
    assert bench.errors_wh() == pytest.approx([0, 0], abs=20)  # of 2 kWh that each register counted


@pytest.mark.parametrize("mapped", [("power_w",), ("power_w", "forward_wh")])
def test_export_with_no_counter_is_lost_aloud_and_never_taken_back(tmp_path, mapped):
    bench, gaps = restored(tmp_path, mapped, lambda s: -1200)
    imported_wh, exported_wh = bench.errors_wh()
    assert imported_wh == 0 and -130 <= exported_wh <= 0  # at most its minutes away
    assert any(gap.lost for gap in gaps)


def test_a_store_that_knew_only_net_totals_keeps_both_directions_of_its_first_gap(tmp_path):
    bench = Bench(tmp_path, TWO_COUNTERS, lambda s: -2000 if s < 3600 else 1000)
    bench.run(10)
    with closing(Store(bench.data)) as store:
        saved = store.load()
        saved.metering.slots.channels["meter"].reverse_milliwh = None  # as in version 1
        store.save(encode(saved), [])
    bench.wait(120)
    bench.run(5)
    assert bench.errors_wh() == pytest.approx([0, 0], abs=0.01)
