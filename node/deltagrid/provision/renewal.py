"""New certificates for a home's keys. A timer can run it: it is safe to repeat or to interrupt.

Fabric knows an orderer by its public key and overlooks the expiry of the certificates in the
channel's configuration, so a renewal needs nobody else's signature.
"""

import datetime as dt
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from deltagrid_network.fabric.errors import FabricError
from deltagrid_network.fabric.home import FabricHome, write_public
from deltagrid_network.fabric.identities import AUTHORITY_DAYS, days_left, read_key
from deltagrid_network.fabric.lifetimes import (
    WARNING_DAYS,
    Lifetime,
    RenewalRecord,
    read_lifetimes,
    renewable_files,
    renewal_days,
    shown_certificate,
)

from .home import CARD, Home, card_bytes, fabric_in

__all__ = ["WARNING_DAYS", "programs_to_restart", "renew"]

_DAY_S = 86_400


class _ClockError(FabricError):
    """The date lies outside the authority's life, so nothing that is issued now could be valid."""


def renew(folder: Path, within_days: float | None, days: float | None) -> list[str]:
    """Renew certificates that expire soon, and return which: `fabric`, `aggregator`.

    `within_days` applies to Fabric's certificates, and WARNING_DAYS to the aggregator's. A failure
    is also left in the home's record, where its node finds it.
    """
    fabric = fabric_in(folder)
    with _one_at_a_time(fabric):
        record = RenewalRecord.read(fabric)
        if within_days is None and days is None:
            within_days, record.is_routine = renewal_days(fabric), True
        elif days is not None:  # a lifetime of another length than the timer's
            record.is_routine = False
        try:
            renewed = _renew(folder, WARNING_DAYS if within_days is None else within_days, days)
        except _ClockError:
            raise  # the node sees for itself whether the clock or the authority is at fault
        except (FabricError, OSError, ValueError) as error:
            record.failure = str(error)
            with suppress(OSError):
                record.write(fabric)
            raise FabricError(
                f"{fabric.msp_id}'s certificates cannot be renewed: {error}"
            ) from None
        record.failure = None
        record.write(fabric)
    return renewed


def programs_to_restart(folder: Path) -> list[str]:
    """The home's running programs that show another certificate than the one in their folder."""
    fabric, stale = fabric_in(folder), []
    for role, address in fabric.listeners.items():
        shown, kept = shown_certificate(address), (fabric.folder / role / "tls.pem").read_bytes()
        if shown and shown.split() != kept.split():
            stale.append(role)
    return stale


@contextmanager
def _one_at_a_time(fabric: FabricHome) -> Iterator[None]:
    descriptor = os.open(fabric.folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _renew(folder: Path, within_days: float, days: float | None) -> list[str]:
    fabric = fabric_in(folder)
    renewed = ["fabric"] if _renew_fabric(fabric, within_days, days) else []
    if not fabric.placement.peer_port:
        return renewed
    home = Home(folder)
    certificate = home.folder / "keys" / "aggregator.pem"
    # Neighbours pin this one, so it is replaced only when it must be.
    if days_left(certificate.read_bytes()) < WARNING_DAYS:
        write_public(certificate, _extended(certificate))
        renewed.append("aggregator")
    card = replace(home.card, certificate=certificate.read_text(), organisation=fabric.organisation)
    if card != home.card:
        home.keep_card(card)  # first, so that a run that stops here is repeated
        write_public(home.folder / CARD, card_bytes(card))
    return renewed


def _renew_fabric(fabric: FabricHome, within_days: float, days: float | None) -> bool:
    now_s, authority = time.time(), Lifetime.of(fabric.authority_pem)
    if not authority.from_s <= now_s < authority.until_s:
        now, start, end = (time.strftime("%F %R", time.gmtime(s)) for s in (now_s, *authority))
        raise _ClockError(
            f"the clock says {now} UTC, but {fabric.msp_id}'s authority is valid from {start} "
            f"until {end}; nothing was changed. Check the clock"
        )
    fabric.check_renewable()  # at every run, since a lost key must be noticed while backups have it
    found = read_lifetimes(fabric)
    lifetimes = [found.get(name) for name in renewable_files(fabric)]

    def is_due(dates: Lifetime | None) -> bool:
        # Fabric also refuses a certificate that begins before its authority.
        if dates is None or not authority.from_s <= dates.from_s <= now_s:
            return True
        can_change = dates.until_s < authority.until_s or days is not None
        return can_change and dates.until_s - now_s < within_days * _DAY_S

    if not any(map(is_due, lifetimes)):
        return False
    # If one has not begun, this clock may be the wrong one. So its end must not come forward.
    ahead = [(each.until_s - now_s) / _DAY_S for each in lifetimes if each and each.from_s > now_s]
    fabric.renew(days or max([fabric.placement.certificate_days, *ahead]))
    return True


def _extended(path: Path) -> bytes:
    old, key = x509.load_pem_x509_certificate(path.read_bytes()), read_key(path.with_suffix(".key"))
    builder = x509.CertificateBuilder(
        old.issuer,
        old.subject,
        key.public_key(),
        x509.random_serial_number(),
        old.not_valid_before_utc,
        dt.datetime.now(dt.UTC) + dt.timedelta(AUTHORITY_DAYS),
        list(old.extensions),
    )
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
