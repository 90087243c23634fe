"""What a seed draws: the homes' power, and the faults with their times."""

from random import Random
from typing import NamedTuple

HOMES = "abcd"
ORDERERS = {"raft": "abc", "smartbft": "abcd"}
ORDERER_PORT = 7050

# What a wipe empties: the folders of Fabric's programs, or the home's own with keys and store.
WIPES = {
    "peer": ("peer",),
    "orderer": ("orderer",),
    "blocks": ("peer", "orderer"),
    "home": ("home",),
    "everything": ("home", "peer", "orderer"),
    "every orderer": ("orderer",),
}


class Fault(NamedTuple):
    """One fault. It lasts until the schedule's repair, unless `until_s` ends it earlier."""

    at_s: int
    kind: str  # kill, freeze, restart, wipe or partition
    homes: str
    what: str  # a program or "all"; a key of WIPES; or for a partition "all" or "orderer" traffic
    others: str = ""  # those from which a partition cuts `homes` off
    until_s: int | None = None

    def __str__(self):
        others = f" from {self.others}" if self.others else ""
        until = f"-{self.until_s}" if self.until_s else ""
        return f"{self.at_s}{until} s: {self.kind} {self.homes}{others} ({self.what})"


class Schedule(NamedTuple):
    seed: int
    consensus: str
    import_w: dict[str, int]  # negative for export
    faults: list[Fault]
    steady_s: int  # when `network status` is sampled, before the repair
    observer: str  # the home that runs `network status` and `audit`


def consensus_of(seed):
    return "raft" if seed % 2 else "smartbft"


def programs_of(consensus, home):
    return ["peer", *["orderer"] * (home in ORDERERS[consensus]), "chaincode", "node"]


def draw(seed):
    random, consensus = Random(seed), consensus_of(seed)
    import_w = {home: random.choice((-1, 1)) * random.randint(300, 4000) for home in HOMES}
    # One wipe at most, so that it is known which of the manual's recoveries applies.
    kinds = ["kill", "kill", "freeze", "freeze", "partition", "partition", "restart", "wipe"]
    faults = [_fault(random, consensus, k) for k in random.sample(kinds, random.randint(2, 4))]
    faults.sort(key=lambda fault: fault.at_s)
    last_s = max(fault.until_s or fault.at_s for fault in faults)
    steady_s = last_s + random.choice((4, 8, 12, 30))
    return Schedule(seed, consensus, import_w, faults, steady_s, random.choice(HOMES))


def _fault(random, consensus, kind):
    at_s, home = random.randint(0, 8), random.choice(HOMES)
    until_s = random.choice((None, at_s + random.randint(2, 8)))
    programs = programs_of(consensus, home)
    if kind == "wipe":
        what = random.choice([name for name in WIPES if name != "orderer" or name in programs])
        return Fault(at_s, kind, ORDERERS[consensus] if what == "every orderer" else home, what)
    if kind == "partition":
        homes = "".join(random.sample(HOMES, len(HOMES)))
        # One home from all, two from two, one link, or one home from two of its neighbours.
        first, end = random.choice(((1, 4), (2, 4), (1, 2), (1, 3)))
        what = random.choice(("all", "all", "orderer"))
        return Fault(at_s, kind, homes[:first], what, homes[first:end], until_s)
    what = random.choice([*programs, "all"])
    return Fault(at_s, kind, home, what, until_s=None if kind == "restart" else until_s)
