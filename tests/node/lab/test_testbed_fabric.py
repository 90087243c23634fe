"""The market on real peers and orderers, and what happens when they fail in mid-run."""

import json
import re
import signal
import sys
from contextlib import closing
from decimal import Decimal

import pytest
from fabric_protos.common.configuration_pb2 import Orderers

from deltagrid.files.scenario import load_scenario
from deltagrid.lab.options import narrowed, with_market_options
from deltagrid.lab.results.files import write_results
from deltagrid.lab.testbed import open_testbed
from deltagrid.service.credentials import read_peers
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.drafts import sign_round
from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.errors import CommitError, EndorseError
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.processes import Process
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import LedgerError
from tests.components import wait_until
from tests.fabric import need_fabric, running_market
from tests.market import START
from tests.runs import HEATER, between, bills, deltagrid, write_community

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

HOMES = {"a": (between(0, 9, 2.4), 0.3), "b": (0, 0.3), "c": (0, 0.6), "d": (0.3, 0.9)}
CONSENSUS = {
    "raft": '[network]\norderers = ["a", "b", "c"]',
    "smartbft": '[network]\nconsensus = "smartbft"',
}


@pytest.fixture(autouse=True)
def _fabric(monkeypatch):
    need_fabric()
    monkeypatch.setenv("FABRIC_LOGGING_SPEC", "warning:orderer.consensus=info")


@pytest.mark.parametrize("consensus", CONSENSUS)
def test_fabric_gives_the_embedded_ledgers_bills(tmp_path, consensus):
    terms = {"d": 'joins = "00:30"', "c": HEATER}
    community = write_community(tmp_path / "in", HOMES, market=CONSENSUS[consensus], extra=terms)
    for ledger in ("embedded", "fabric"):
        options = ["--out", tmp_path / ledger, "--ledger", ledger, "--until", "03:00"]
        assert deltagrid("testbed", community, *options).code == 0
    assert bills(tmp_path / "fabric", "flex_kwh")["c"] > 0
    written = [(tmp_path / ledger / "bills.csv").read_text() for ledger in ("embedded", "fabric")]
    assert written[0] == written[1]


class Run:
    """A round in every slot. The script is a generator that yields to let a slot pass."""

    def __init__(self, tmp_path, network, minutes, extra=None):
        self.out = tmp_path
        self.path = write_community(tmp_path / "in", HOMES, market=network, extra=extra)
        scenario = with_market_options(load_scenario(self.path), "periodic", None)
        self.scenario = narrowed(scenario, None, f"00:{minutes:02d}", None)

    def play(self, script):
        with open_testbed(self.scenario, self.path, self.out / "ledger", fabric=True) as self.bed:
            steps = script()

            def step():
                if next(steps, "over") == "over":
                    self.bed.stop()

            self.bed.run(step)
            assert next(steps, "over") == "over", "the run ended before its script"
        summary = write_results(self.out, self.bed.scenario.slots)
        assert summary["settled_slots"] == summary["slots"]
        assert summary["estimated_kwh"] == summary["late_kwh"] == 0
        demand_kw = {name: Decimal(str(demand)) for name, (_, demand) in HOMES.items()}
        assert bills(self.out, "demand_kwh") == {
            name: power_kw * summary["slots"] / 60 for name, power_kw in demand_kw.items()
        }

    def processes(self, name):
        fabric = self.bed.fabric
        return fabric.network.processes(next(h for h in fabric.homes if h.msp_id == name))

    def rounds(self, name):
        return self.bed.nodes[name].agent.market.last_round.number

    def trading(self, names="abcd"):
        """Let slots pass until these homes have heard of two more rounds."""
        goal = max(map(self.rounds, "abcd")) + 2
        while min(map(self.rounds, names)) < goal:
            yield

    def kill(self, process):
        process.send(signal.SIGKILL)
        wait_until(lambda: not process.pid)

    def ordering_leader(self):
        """SmartBFT starts with the lowest id; Raft's leader says so in its log."""
        with closing(self.bed.fabric.ledger(self.bed.fabric.auditor)) as ledger:
            values = ledger.config().channel_group.groups["Orderer"].values
        if "Orderers" in values:
            consenters = Orderers.FromString(values["Orderers"].value).consenter_mapping
            return min(consenters, key=lambda consenter: consenter.id).msp_id
        terms = {
            int(term): name
            for name in "abc"
            for term in re.findall(
                r"became leader at term (\d+)", self.processes(name)["orderer"].log_path.read_text()
            )
        }
        return terms[max(terms)]


@pytest.mark.parametrize("consensus", CONSENSUS)
def test_the_market_outlives_a_peer_a_contract_and_the_ordering_leader(tmp_path, consensus):
    run = Run(tmp_path, CONSENSUS[consensus], 59)

    def script():
        yield from run.trading()
        for name, role in (("a", "peer"), ("b", "chaincode"), (run.ordering_leader(), "orderer")):
            process = run.processes(name)[role]
            run.kill(process)
            yield from run.trading()
            process.start()
            wait_until(lambda: answers(run, name), 90)  # noqa: B023
        yield from run.trading()

    run.play(script)


def answers(run, name):
    """Whether a home's own peer and contract have caught up."""
    with closing(run.bed.fabric.ledger(run.bed.fabric.auditor)) as ledger:
        try:
            status = json.loads(ledger.peers.gateway(name).evaluate(CHAINCODE, [b"status"], 5))
        except LedgerError:
            return False
    return status["rounds"] >= run.rounds(name)


def test_a_home_that_is_cut_off_catches_up_when_it_is_let_back(tmp_path):
    run = Run(tmp_path, CONSENSUS["raft"], 59)

    def script():
        yield from run.trading()
        node, programs = run.bed.nodes["c"], run.processes("c").values()
        # Its programs fall silent, as behind a cut cable. Its node reaches no others but those.
        profile = Profile.read(node.config.settings.ledger.profile)
        node.ledger.close()
        node.ledger = FabricLedger(Profile(profile.signer, profile.peers[:1]), timeout_s=3)
        node.agent = None
        node.follow()
        node.aggregator.trust({})
        node.agent.turn = lambda: None
        for program in programs:
            program.send(signal.SIGSTOP)
        try:
            cut_at = run.rounds("c")
            yield from run.trading("abd")
            assert run.rounds("c") == cut_at
        finally:
            for program in programs:
                program.send(signal.SIGCONT)
        peers = read_peers(node.config.settings.cards)
        node.aggregator.trust({name: peer.certificate_pem for name, peer in peers.items()})
        wait_until(lambda: answers(run, "c"), 90)
        yield from run.trading()

    run.play(script)


def test_without_a_quorum_loads_fall_back_and_the_bills_catch_up(tmp_path):
    run = Run(tmp_path, CONSENSUS["raft"], 59, extra={"c": HEATER})

    def heater_w():
        return run.bed.houses["c"].ieds["heater"].setpoint_w

    def script():
        yield from run.trading()
        assert heater_w() > 0
        orderers = [run.processes(name)["orderer"] for name in "ab"]
        for orderer in orderers:
            run.kill(orderer)
        stalled_at = run.rounds("c")
        while heater_w():
            yield
        assert run.rounds("c") == stalled_at
        for orderer in orderers:
            orderer.start()
        yield from run.trading()
        assert heater_w() > 0

    run.play(script)


ALTERED = """
import sys
from deltagrid_chaincode import settlement
settlement.local_price = lambda pv, demand, buy, sell: buy
from deltagrid.cli import main
sys.argv[1:] = ["network", "chaincode", sys.argv[1]]
main()
"""


def test_a_peer_with_altered_rules_cannot_get_its_result_committed(tmp_path):
    with running_market(tmp_path) as (market, fabric, _):
        market.post_prices()
        market.meter(range(START, START + 3), a=(1000, 0, 0), b=(0, 1000, 0))
        cheat = fabric.homes[1]
        honest = fabric.network.processes(cheat)["chaincode"]
        honest.send(signal.SIGKILL)
        wait_until(lambda: not honest.pid)
        Process(honest.log_path, [sys.executable, "-c", ALTERED, cheat.folder], {}).start()
        call = [b"round", market.signed_round(START + 1)]
        with closing(fabric.ledger(cheat)) as cheats:
            own = cheats.peers.gateway("b")
            alone = patiently(lambda: own.endorse(CHAINCODE, call, ["b"], 10))
            with pytest.raises(CommitError, match="ENDORSEMENT_POLICY_FAILURE"):
                cheats.commit(*alone)

            def complaint():
                with pytest.raises(EndorseError) as failed:
                    own.endorse(CHAINCODE, call, ["b", "c", "d"], 10)
                return str(failed.value)

            wait_until(lambda: "do not match" in complaint(), 60)  # once the peers have met
        for slot in (1, 2, 3):
            market.round(START + slot)
        assert market.costs()["b"] == 3 * Decimal("0.001") * Decimal("0.125")


def test_a_witness_refuses_a_round_that_leaves_out_a_member_who_answers(tmp_path):
    run = Run(tmp_path, "[network]\nwitness = true", 9)

    def script():
        yield from run.trading()
        leader, left_out = run.bed.nodes["a"], run.bed.nodes["d"]
        for node in run.bed.nodes.values():  # so that the next slot's round is left to this test
            node.agent.turn = lambda: None
        yield
        readings = [run.bed.nodes[name].agent.reading() for name in "abc"]
        proposal = pb.Round(slot=leader.agent.slot, cause=pb.CAUSE_DELTA, readings=readings)
        key = {0: leader.credentials.signing_key}
        payload = sign_round(leader.agent.market.roster.id, proposal, key)
        left_out.publish_reading()
        with pytest.raises(RefusalError, match="leaves out d") as refused:
            leader.ledger.submit("round", payload)
        assert refused.value.reason is Reason.WITNESSED
        left_out.aggregator.trust({})
        assert list(leader.ledger.submit("round", payload).event.round.present) == [1, 1, 1, 0]
        left_out.aggregator.trust({"a": leader.credentials.identity.certificate_pem})
        for node in run.bed.nodes.values():
            node.follow(wait_s=5)
            del node.agent.turn

    run.play(script)


def test_the_plant_delivers_and_earns_on_fabric_as_on_the_embedded_ledger(tmp_path):
    battery = "battery = { capacity_kwh = 10, power_kw = 3, soc = 0.5 }"
    market = "[plugin.vpp]\nband_per_kw_h = 0.02"
    community = write_community(
        tmp_path / "in", HOMES, market=market, extra=dict.fromkeys("bc", battery)
    )
    plants = []
    for ledger in ("embedded", "fabric"):
        options = ["--out", tmp_path / ledger, "--ledger", ledger, "--until", "01:10"]
        assert deltagrid("testbed", community, *options, "--set-point", "4@00:50-01:05").code == 0
        plants.append(deltagrid("audit", "plant", tmp_path / ledger / "ledger", "--json").json)
    assert plants[0] == plants[1]
    assert plants[1]["calls"][0]["export_kw"] == pytest.approx(4, rel=0.05)
    assert float(plants[1]["band_revenue"]) > 0
