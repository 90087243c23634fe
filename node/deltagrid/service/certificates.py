"""The certificates that a home depends on, and what is wrong with them."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from deltagrid_network.fabric.errors import FabricError
from deltagrid_network.fabric.home import FabricHome
from deltagrid_network.fabric.lifetimes import (
    AUTHORITY,
    WARNING_DAYS,
    Lifetime,
    RenewalRecord,
    lasting_files,
    read_lifetimes,
    renewable_files,
    shown_certificate,
    warning_days,
)
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import LedgerError

from .credentials import read_peers
from .settings import NodeSettings
from .stamps import stamps

__all__ = ["Certificate", "CertificateWatch", "Certificates", "survey"]

_DAY_S = 86_400
_SURVEY_S = 600

_Group = Literal["renewable", "loaded", "lasting", "aggregator", "neighbour", "operator"]

_ADVICE: dict[_Group, str] = {
    "renewable": "run `deltagrid network renew` on this home's folder, and restart its peer and "
    "its orderer. If a timer should have done that, see its log",
    "loaded": "restart that program, which has not loaded its renewed certificate",
    "lasting": "restore it from a backup if it is damaged. It cannot be renewed: before it "
    "expires, the members must admit this home anew, with new keys",
    "aggregator": "run `deltagrid network renew` (with an embedded ledger, make new keys), and "
    "give the neighbours this home's new card",
    "neighbour": "ask its owner to look at that node's problems, and to send the new card",
    "operator": "ask the operator for a new one, and put it in place of the old file",
}


class Certificate(NamedTuple):
    """One certificate. Its group says what would mend it."""

    name: str
    group: _Group
    lifetime: Lifetime | None  # None if it is missing or damaged
    warning_days: float = WARNING_DAYS
    member: str | None = None  # whose card holds it

    @property
    def is_own(self) -> bool:
        return self.group not in ("neighbour", "operator")


class Certificates(NamedTuple):
    """What was found at one moment."""

    found: Sequence[Certificate] = ()
    renewal_failure: str | None = None

    def expiries_s(self) -> tuple[tuple[str, float], ...]:
        return tuple((each.name, each.lifetime.until_s) for each in self.found if each.lifetime)

    def problems(
        self, time_s: float, when: Callable[[float], str], former: Collection[str] = ()
    ) -> Iterator[tuple[str, str]]:
        """Each problem's kind and text. The cards of `former` members no longer matter."""
        if self.renewal_failure:
            cause = f"the last renewal of the certificates failed: {self.renewal_failure}"
            yield "certificate", f"{cause}. Mend that, and run `deltagrid network renew` again."
        faulty: dict[tuple[_Group, str], list[Certificate]] = {}
        for each in self.found:
            if each.member not in former and (fault := _fault(each, time_s)):
                faulty.setdefault((each.group, fault), []).append(each)
        for (group, fault), alike in faulty.items():
            dates = [each.lifetime for each in alike if each.lifetime]
            if fault == "not valid until":
                fault += f" {when(max(each.from_s for each in dates))}"
            elif dates:
                until_s = min(each.until_s for each in dates)
                left = f", with {days_text(until_s - time_s)} left" if until_s > time_s else ""
                fault += f" {when(until_s)}{left}"
            names = ", ".join(each.name for each in alike)
            subject = f"certificates ({names})" if alike[1:] else f"certificate ({names})"
            if not fault.startswith("expired"):
                subject += " are" if alike[1:] else " is"
            yield (
                "certificate" if alike[0].is_own else "neighbour-certificate",
                f"the {subject} {fault}. If the date is right, {_ADVICE[group]}.",
            )

    def summary(self, time_s: float) -> tuple[bool, str]:
        """Whether the home's own certificates can all be used, and when the first expires."""
        own = [each for each in self.found if each.is_own]
        for each in own:
            if (fault := _fault(each, time_s)) and fault != "valid only until":
                state = "has expired" if fault == "expired at" else "cannot be used"
                return False, f"the certificate ({each.name}) {state}"
        until_s, name = min((each.lifetime.until_s, each.name) for each in own if each.lifetime)
        return (
            True,
            f"the first certificate to expire ({name}) has {days_text(until_s - time_s)} left",
        )


def days_text(seconds: float) -> str:
    days = seconds / _DAY_S
    return "under a day" if days < 1 else "1 day" if days < 1.5 else f"{days:.0f} days"


def _fault(certificate: Certificate, time_s: float) -> str | None:
    if (dates := certificate.lifetime) is None:
        return "missing or damaged"
    if dates.until_s <= time_s:
        return "expired at"
    if dates.from_s > max(time_s, time.time()):  # a testbed replays a day in the past
        return "not valid until"
    return (
        "valid only until" if dates.until_s - time_s < certificate.warning_days * _DAY_S else None
    )


def survey(settings: NodeSettings, *, ask_programs: bool = True) -> Certificates:
    """Read every certificate. Asking the home's running programs for theirs may take seconds."""
    found = [Certificate("aggregator", "aggregator", _read(settings.keys / "aggregator.pem"))]
    if home := _fabric_home(settings):
        found += _of_fabric(home, ask_programs)
    if settings.ledger.profile:
        with suppress(LedgerError, ValueError):  # the ledger's own problem names a bad profile
            found += _of_profile(Profile.read(settings.ledger.profile), with_own=home is None)
    for member, peer in read_peers(settings.cards, quietly=True).items():
        if member != settings.member:
            lifetime = Lifetime.of(peer.certificate_pem)
            found.append(
                Certificate(f"{member}'s aggregator", "neighbour", lifetime, member=member)
            )
    for name, path in settings.aggregator.operators.items():
        found.append(Certificate(f"operator {name}", "operator", _read(path)))
    return Certificates(found, RenewalRecord.read(home).failure if home else None)


def _read(path: Path) -> Lifetime | None:
    with suppress(OSError, ValueError):
        return Lifetime.of(path.read_bytes())
    return None


def _fabric_home(settings: NodeSettings) -> FabricHome | None:
    """The Fabric folder that holds the node's profile. A profile may also stand alone."""
    with suppress(FabricError):
        if profile := settings.ledger.profile:
            return FabricHome(profile.resolve().parent.parent)
    return None


def _of_fabric(home: FabricHome, ask_programs: bool) -> Iterator[Certificate]:
    lifetimes, days = read_lifetimes(home), warning_days(home)
    renewable, authority = renewable_files(home), lifetimes.get(AUTHORITY)
    for file, name in (renewable | lasting_files(home)).items():
        if file in lifetimes:
            dates = lifetimes[file]
            ends_with_authority = dates and authority and dates.until_s >= authority.until_s
            if file in renewable and not ends_with_authority:
                yield Certificate(name, "renewable", dates, days)
            else:
                yield Certificate(name, "lasting", dates)
    for role, address in home.listeners.items() if ask_programs else ():
        with suppress(ValueError):
            # A program loads its signing certificate and its TLS certificate together.
            loaded = Lifetime.of(shown_certificate(address) or b"")
            if loaded != lifetimes.get(f"{role}/tls.pem"):
                yield Certificate(f"running {role}", "loaded", loaded, days)


def _of_profile(profile: Profile, *, with_own: bool) -> Iterator[Certificate]:
    if with_own:
        yield Certificate("client", "renewable", Lifetime.of(profile.signer.certificate_pem))
    for peer in profile.peers:
        if peer.msp_id != profile.signer.msp_id:
            name = f"{peer.msp_id}'s authority"
            yield Certificate(name, "neighbour", Lifetime.of(peer.authority_pem))
        elif with_own:
            yield Certificate("authority", "lasting", Lifetime.of(peer.authority_pem))


class CertificateWatch:
    """Keeps a running node's survey current, without reading every file each time."""

    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        self._seen: object = None
        self._due_s = 0.0
        self.latest = survey(settings, ask_programs=False)

    def refresh(self) -> None:
        settings = self._settings
        paths = [settings.keys / "aggregator.pem", settings.cards]
        paths += settings.aggregator.operators.values()
        if home := _fabric_home(settings):
            paths += [home.folder / file for file in renewable_files(home) | lasting_files(home)]
            paths += [RenewalRecord.path(home), home.profile_path]
        seen = stamps(paths)
        awaits_restart = any(each.group == "loaded" for each in self.latest.found)
        if awaits_restart or seen != self._seen or time.monotonic() > self._due_s:
            self._seen, self._due_s = seen, time.monotonic() + _SURVEY_S
            self.latest = survey(settings)
