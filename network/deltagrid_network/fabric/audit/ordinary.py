"""Telling the certificates that Fabric is sure to accept from those that it only may accept.

This lists what is known to be harmless. Anything else is odd, which does not mean invalid.
"""

import datetime as dt
import re
from contextlib import suppress
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID, SignatureAlgorithmOID

from .certificates import Certificate, Key, elements

__all__ = ["UNREADABLE_X509", "has_issued", "has_signed_list", "ordinary", "ordinary_list"]

UNREADABLE_X509 = (
    ValueError,
    TypeError,
    LookupError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.ExtensionNotFound,
    x509.UnsupportedGeneralNameType,
    Warning,  # of an oddity, where warnings are errors
)

_MOST_BYTES = 8192
_STRINGS = {0x0C: re.compile(b"[ -~]*"), 0x13: re.compile(b"[-A-Za-z0-9 .]*")}  # UTF-8, printable
_STANDARD_EXTENSIONS = ("2.5.29.", "1.3.6.1.5.5.7.")  # those that Go may interpret
_MOST_ARC = 2**28
_TIME = re.compile(rb"\x17\x0d[0-9]{12}Z|\x18\x0f[0-9]{14}Z")
_LIST_ALGORITHMS = (
    SignatureAlgorithmOID.ECDSA_WITH_SHA256,
    SignatureAlgorithmOID.ECDSA_WITH_SHA384,
    SignatureAlgorithmOID.ECDSA_WITH_SHA512,
    SignatureAlgorithmOID.ED25519,
)


class RevocationList(NamedTuple):
    """An ordinary list of revoked certificates."""

    read: x509.CertificateRevocationList
    serials: frozenset[int]


def ordinary(certificate: Certificate, pem: bytes, *, authority: bool) -> x509.Certificate | None:
    """The certificate as `cryptography` reads it, or None if anything in it is odd."""
    if len(pem) > _MOST_BYTES or certificate.serial < 1 or not certificate.key:
        return None
    with suppress(*UNREADABLE_X509):
        read = x509.load_der_x509_certificate(certificate.der)
        if (
            read.public_bytes(serialization.Encoding.PEM) == pem
            and read.version is x509.Version.v3
            and _has_plain_form(certificate, read)
            and all(_is_plain(extension, authority) for extension in read.extensions)
            and read.not_valid_before_utc < read.not_valid_after_utc
        ):
            return read
    return None


def has_issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    """Whether one ordinary certificate has issued another, while it was valid itself."""
    with suppress(*UNREADABLE_X509, InvalidSignature):
        certificate.verify_directly_issued_by(authority)
        authority.extensions.get_extension_for_class(x509.SubjectKeyIdentifier)  # Fabric needs it
        issued_at = certificate.not_valid_before_utc + dt.timedelta(seconds=1)
        return (
            certificate.issuer.public_bytes() == authority.subject.public_bytes()
            and certificate.subject != authority.subject
            and authority.not_valid_before_utc <= issued_at <= authority.not_valid_after_utc
        )
    return False


def ordinary_list(encoded: bytes) -> RevocationList | None:
    """A revocation list, or None if anything in it is odd."""
    is_pem = encoded.startswith(b"-----BEGIN X509 CRL")
    form = serialization.Encoding.PEM if is_pem else serialization.Encoding.DER
    with suppress(*UNREADABLE_X509):
        crl = (x509.load_pem_x509_crl if is_pem else x509.load_der_x509_crl)(encoded)
        named = crl.extensions.get_extension_for_class(x509.AuthorityKeyIdentifier).value
        [outer] = elements(crl.public_bytes(serialization.Encoding.DER))
        _, algorithm, signature = elements(outer.content)
        if (
            crl.public_bytes(form) == encoded
            and crl.signature_algorithm_oid in _LIST_ALGORITHMS
            and _is_plain_signature(algorithm.content, signature.content)
            and named.key_identifier
            and named.authority_cert_issuer is None
        ):
            return RevocationList(crl, frozenset(entry.serial_number for entry in crl))
    return None


def has_signed_list(authority: x509.Certificate, crl: x509.CertificateRevocationList) -> bool:
    """Whether Fabric takes an ordinary revocation list as this ordinary authority's."""
    with suppress(*UNREADABLE_X509):
        own = authority.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value
        named = crl.extensions.get_extension_for_class(x509.AuthorityKeyIdentifier).value
        if named.key_identifier == own.digest and isinstance(key := authority.public_key(), Key):
            return crl.is_signature_valid(key)
    return False


def _is_plain_signature(algorithm: bytes, signature: bytes) -> bool:
    """Whether the algorithm has no parameters, and the signature fills its bytes."""
    return len(list(elements(algorithm))) == 1 and signature[:1] == b"\0"


def _has_plain_form(certificate: Certificate, read: x509.Certificate) -> bool:
    [outer] = elements(certificate.der)
    signed, algorithm, signature = elements(outer.content)
    _, _, inner_algorithm, issuer, validity, subject, key, *rest = elements(signed.content)
    attributes = [
        list(elements(attribute.content))
        for name in (issuer, subject)
        for group in elements(name.content)
        for attribute in elements(group.content)
    ]
    standard_key = read.public_key().public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    return (
        inner_algorithm == algorithm
        and _is_plain_signature(algorithm.content, signature.content)
        and key.whole == standard_key
        and all(element.tag == 0xA3 for element in rest)  # the extensions
        and all(_TIME.fullmatch(time.whole) for time in elements(validity.content))
        and all(
            len(kind.content) == 3 and _STRINGS[value.tag].fullmatch(value.content)
            for kind, value in attributes
        )
    )


def _is_plain(extension: x509.Extension[x509.ExtensionType], authority: bool) -> bool:
    value, name = extension.value, extension.oid.dotted_string
    if isinstance(value, x509.BasicConstraints):
        return value.ca == authority and (value.path_length or 0) < _MOST_ARC
    if isinstance(value, x509.KeyUsage):
        return value.key_cert_sign or not authority
    if extension.critical:
        return False
    if isinstance(value, x509.AuthorityKeyIdentifier):
        return value.authority_cert_issuer is None
    if isinstance(value, x509.ExtendedKeyUsage):  # Fabric leaves Go's demand for this use in place
        usual = {ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH}
        return ExtendedKeyUsageOID.SERVER_AUTH in value and set(value) <= usual
    return isinstance(value, x509.SubjectKeyIdentifier) or (
        not name.startswith(_STANDARD_EXTENSIONS)
        and all(int(arc) < _MOST_ARC for arc in name.split("."))
    )
