"""Playing a schedule on a street, and checking what the product promises."""

import json
import shutil
import signal
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal

from tests.faults.schedule import HOMES, WIPES
from tests.faults.street import PATIENCE_S, SLOT_S, FailedError, Street

_SUBMISSIONS = 4  # of 15 s each: a state is steady once it has lasted a minute
_CORRECTION_SLOTS = 10
_OWNER_WAITS_S = 45  # before following the advice to restart an orderer that stays behind


@dataclass
class Result:
    """What a schedule measured. Times count from the start of the repair."""

    seed: int
    consensus: str
    faults: list[str]
    failure: str | None = None
    problems: list[str] = field(default_factory=list)  # of `network status`, amid the faults
    healthy_samples: int = 0
    failed_submissions: int = 0  # after a healthy sample, in a state that then changed
    trading_s: float | None = None  # until every home's slots were on the ledger again
    recovery_s: float | None = None  # until `network status` was healthy too
    metered_wh: float = 0
    exits: list[str] = field(default_factory=list)
    advised_restarts: list[str] = field(default_factory=list)
    wall_s: float = 0


@contextmanager
def trading_street(root, consensus):
    with Street(root, consensus) as street:
        street.found()
        await_slots(street, "a", time.time())  # every node runs
        await_slots(street, "a", time.time() + SLOT_S)  # and has reported slots that it measured
        yield street


def settled_bills(street, observer, time_s):
    """The bills, if every home's slots up to this time are settled."""
    bills = street.ask(observer, "bills", street.profile(observer)) or {}
    ends = [bill["first_unrecorded_slot"] - bill["waiting_slots"] for bill in bills.values()]
    return bills if ends and min(ends) * SLOT_S > time_s else None


def await_slots(street, observer, time_s):
    street.wait(time_s - time.time())
    while not (bills := settled_bills(street, observer, time_s)):
        if time.time() > time_s + PATIENCE_S:
            raise FailedError(f"no trade: {status(street, observer)['problems']}")
        street.wait(1)
    return bills


def status(street, home):
    answer = street.run(home, "network", "status", street.folder(home), "--json", codes=(0, 1))
    return json.loads(answer)


def sample_status(street, home, result, ask=status, submissions=_SUBMISSIONS):
    """Returns the problems. Fails if there stay none while submissions do not commit."""
    errors = []
    while not (problems := ask(street, home)["problems"]):
        if len(errors) == submissions:
            raise FailedError(f"status is healthy in {home}, but nothing commits: {errors[-1]}")
        result.healthy_samples += 1
        if not (error := street.ask(home, "submit", street.profile(home))):
            break
        errors.append(error)
        result.failed_submissions += 1
    return problems


def wrong_energy(bills, meters_milliwh):
    """Each import or export that differs between the ledger and a meter, even by 1 mWh."""
    wrong = []
    for home, registers in meters_milliwh.items():
        for way, metered in zip(("bought", "sold"), registers, strict=True):
            billed = sum(Decimal(bills[home][f"{to}_{way}_kwh"]) for to in ("local", "grid"))
            if billed * 10**6 != metered:
                wrong.append(f"{home} {way} {billed * 10**6:.0f} mWh, and its meter says {metered}")
    return wrong


class Trial:
    """One schedule, on a street that trades and whose meters stand. It leaves the street so."""

    def __init__(self, street, schedule):
        self._street, self._schedule = street, schedule
        self._result = Result(schedule.seed, schedule.consensus, list(map(str, schedule.faults)))
        self._lasting = []

    def play(self):
        street, result, started_s = self._street, self._result, time.monotonic()
        street.exits.clear()
        try:
            before = self._set_meters(self._schedule.import_w)
            self._inflict()
            result.problems = sample_status(street, self._schedule.observer, result)
            self._repair()
            after = self._set_meters(dict.fromkeys(HOMES, 0))
            result.metered_wh = sum(sum(after[h]) - sum(before[h]) for h in HOMES) / 1000
            self._check_energy(after)
            self._check_export()
            if ours := [key for key in street.exits if key[1] in ("node", "chaincode")]:
                raise FailedError(f"programs crashed: {ours}")
        except FailedError as error:
            result.failure = str(error)
        result.exits = [f"{home}'s {name}" for home, name in street.exits]
        result.wall_s = round(time.monotonic() - started_s, 1)
        return result

    def _set_meters(self, import_w):
        return {home: self._street.ask(home, "meter", import_w[home]) for home in HOMES}

    def _inflict(self):
        street, faults = self._street, self._schedule.faults
        for fault in faults:
            if fault.kind == "wipe" and "home" in WIPES[fault.what]:
                settings = street.folder(fault.homes) / "node.toml"
                street.run(fault.homes, "node", "backup", settings, "--out", self._backup)
        events = [(fault.at_s, self._begin, fault) for fault in faults]
        events += [(fault.until_s, self._end, fault) for fault in faults if fault.until_s]
        last_s = 0
        for at_s, act, fault in sorted(events, key=lambda event: event[0]):
            street.wait(at_s - last_s)
            act(fault)
            last_s = at_s
        street.wait(self._schedule.steady_s - last_s)

    @property
    def _backup(self):
        return self._street.root / "backup.tgz"

    def _programs(self, homes, names):
        programs = self._street.programs.items()
        return [p for (h, name), p in programs if h in homes and {name, "all"} & set(names)]

    def _begin(self, fault):
        self._lasting.append(fault)
        if fault.kind == "partition":
            self._cut()
        elif fault.kind == "wipe":
            self._wipe(fault.homes, WIPES[fault.what])
        else:
            for program in self._programs(fault.homes, [fault.what]):
                if fault.kind == "freeze":
                    program.send(signal.SIGSTOP)
                elif fault.kind == "kill":
                    program.stop(signal.SIGKILL)
                else:
                    program.restart()

    def _end(self, fault):
        self._lasting.remove(fault)
        if fault.kind == "partition":
            self._cut()
        elif fault.kind in ("kill", "freeze"):
            for program in self._programs(fault.homes, [fault.what]):
                program.send(signal.SIGCONT)
                program.start()

    def _cut(self):
        self._street.cut([fault for fault in self._lasting if fault.kind == "partition"])

    def _wipe(self, homes, parts):
        """The programs come back on empty folders, and nobody runs `join` until the repair."""
        street = self._street
        programs = self._programs(homes, ["all"] if "home" in parts else parts)
        for program in programs:
            program.stop()
        for home in homes:
            for part in parts:
                if street.folder(home, part).exists():
                    shutil.rmtree(street.folder(home, part))
            if "home" in parts:
                street.run(home, "node", "restore", self._backup, street.folder(home))
        for program in programs:
            program.start()

    def _recover(self, wipe):
        """Follow docs/guides/recovery.md."""
        street, first = self._street, wipe.homes[0]
        if wipe.what == "every orderer":
            rebuild = "network", "rebuild-orderer", street.folder(first), "--wait", PATIENCE_S / 2
            street.run(first, *rebuild)
        street.join(wipe.homes)
        if street.consensus == "raft" and "orderer" in WIPES[wipe.what]:
            for orderer in self._programs(wipe.homes, ["orderer"]):
                orderer.restart()

    def _repair(self):
        street, result, observer = self._street, self._result, self._schedule.observer
        started_s = time.time()
        for fault in list(self._lasting):
            self._end(fault)
        for fault in self._schedule.faults:
            if fault.kind == "wipe":
                self._recover(fault)
        problems, behind_since_s = [], {}
        while (elapsed_s := time.time() - started_s) < PATIENCE_S:
            if result.trading_s is None and settled_bills(street, observer, started_s):
                result.trading_s = round(time.time() - started_s, 1)
            if result.trading_s is not None or elapsed_s > _OWNER_WAITS_S:
                problems = sample_status(street, observer, result)
                if result.trading_s is not None and not problems:
                    result.recovery_s = round(time.time() - started_s, 1)
                    return
                behind_since_s = self._follow_advice(problems, behind_since_s)
            street.wait(1)
        state = "not healthy" if result.trading_s else "not trading"
        raise FailedError(f"{state} after {PATIENCE_S} s: {problems}")

    def _follow_advice(self, problems, behind_since_s):
        """Restart the orderers that stay behind. Returns since when each of the others is."""
        now_s = time.monotonic()
        homes = [text.partition("'")[0] for text in problems if text.endswith("restart it")]
        since_s = {home: behind_since_s.get(home, now_s) for home in homes}
        for home in homes:
            if now_s - since_s[home] > _OWNER_WAITS_S:
                self._street.programs[home, "orderer"].restart()
                self._result.advised_restarts.append(home)
                del since_s[home]
        return since_s

    def _check_energy(self, meters_milliwh):
        """A node books its last energy at its next read, and a correction in later slots."""
        for _ in range(_CORRECTION_SLOTS):
            bills = await_slots(self._street, self._schedule.observer, time.time() + 1)
            if not (wrong := wrong_energy(bills, meters_milliwh)):
                return
        raise FailedError("; ".join(wrong))

    def _check_export(self):
        """The export extends that of the schedule before, so a changed past fails too."""
        street, observer = self._street, self._schedule.observer
        path = street.root / "ledger.export"
        export = "audit", "export", street.profile(observer), "--out", path, "--json"
        head = json.loads(street.run(observer, *export))["head"]
        street.run(observer, "audit", "verify", path, "--expect-head", head)
