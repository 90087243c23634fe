"""New certificates for a home's keys.

Fabric knows an orderer by its public key and overlooks the expiry of the certificates in the
channel's configuration, so a renewal needs nobody else's signature.
"""

import datetime as dt
from dataclasses import replace
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from deltagrid_network.fabric.home import write_public
from deltagrid_network.fabric.identities import AUTHORITY_DAYS, days_left, read_key

from .home import CARD, Home, card_bytes, fabric_in

__all__ = ["WARNING_DAYS", "renew"]

WARNING_DAYS = 90


def renew(folder: Path, within_days: float, days: float | None) -> list[str]:
    """Renew certificates that expire soon, and return which: `fabric`, `aggregator`.

    `within_days` applies to Fabric's certificates, and WARNING_DAYS to the aggregator's.
    """
    fabric, renewed = fabric_in(folder), []
    if fabric.days_left() < within_days:
        fabric.renew(days)
        renewed.append("fabric")
    if not fabric.placement.peer_port:
        return renewed
    home = Home(folder)
    certificate = home.folder / "keys" / "aggregator.pem"
    # Neighbours pin this one, so it is replaced only when it must be.
    if days_left(certificate.read_bytes()) < WARNING_DAYS:
        write_public(certificate, _extended(certificate))
        renewed.append("aggregator")
    card = replace(home.card, certificate=certificate.read_text(), organisation=fabric.organisation)
    if write_public(home.folder / CARD, card_bytes(card)):
        home.keep_card(card)
    return renewed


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
