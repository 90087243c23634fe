"""Certificates that a member's own authority can issue, built byte by byte so they can be odd."""

import base64
import datetime as dt
import secrets
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa, utils
from fabric_protos.msp.identities_pb2 import SerializedIdentity

ORDERS = {
    224: 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFF16A2E0B8F03E13DD29455C5C2A3D,
    256: 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551,
    384: int("f" * 48 + "c7634d81f4372ddf581a0db248b0a77aecec196accc52973", 16),
    521: int(
        "1" + "f" * 65 + "a51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409", 16
    ),
}
ECDSA = {"sha224": "01", "sha256": "02", "sha384": "03", "sha512": "04"}


def der(tag, *parts):
    content = b"".join(parts)
    if len(content) < 128:
        return bytes([tag, len(content)]) + content
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return bytes([tag, 128 + len(length)]) + length + content


def oid(digits):
    return der(6, bytes.fromhex(digits))


def integer(number):
    return der(2, number.to_bytes(number.bit_length() // 8 + 1, signed=True))


def attribute(digits, value):
    return der(0x31, der(0x30, oid(digits), value))


def extension(digits, value, critical=False):
    return der(0x30, oid(digits), der(1, b"\xff") if critical else b"", der(4, value))


def pem(content, label=b"CERTIFICATE"):
    text = base64.b64encode(content)
    lines = [text[place : place + 64] for place in range(0, len(text), 64)]
    return b"\n".join([b"-----BEGIN %s-----" % label, *lines, b"-----END %s-----\n" % label])


def curve(kind=ec.SECP256R1):
    return lambda: ec.generate_private_key(kind())


def sign(key, message, digest=hashes.SHA256, high=False):
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return key.sign(message)
    if isinstance(key, rsa.RSAPrivateKey):
        return key.sign(message, padding.PKCS1v15(), digest())
    r, s = utils.decode_dss_signature(key.sign(message, ec.ECDSA(digest())))
    return utils.encode_dss_signature(r, (max if high else min)(s, ORDERS[key.key_size] - s))


class Holder(NamedTuple):
    """A key with its certificate. It signs as Fabric's clients do, and can certify other keys."""

    msp_id: str
    certificate_pem: bytes
    key: object
    digest: type = hashes.SHA256

    @property
    def creator(self):
        named = SerializedIdentity(mspid=self.msp_id, id_bytes=self.certificate_pem)
        return named.SerializeToString()

    def sign(self, message):
        return sign(self.key, message, self.digest)

    def issue(self, role, *, new_key=curve(), wrap=pem, **oddities):  # noqa: B008
        key = new_key()
        name = x509.load_pem_x509_certificate(self.certificate_pem).subject.public_bytes()
        certified = certificate(key, role, name, self.key, **oddities)
        return Holder(self.msp_id, wrap(certified), key, self.digest)

    def authority(self, name, new_key=curve(), *, root=True):  # noqa: B008
        """A new root, or an intermediate authority under this one."""
        key, own = new_key(), der(0x30, attribute("550403", der(0x0C, name.encode())))
        issuer = x509.load_pem_x509_certificate(self.certificate_pem).subject.public_bytes()
        extensions = [
            extension("551d13", der(0x30, der(1, b"\xff")), critical=True),
            extension("551d0e", der(4, name.encode())),
        ]
        by = (own, key) if root else (issuer, self.key)
        signed = certificate(
            key, "", *by, subject=own, extensions=extensions, start=b"200101000000Z"
        )
        return Holder(self.msp_id, pem(signed), key)


def certificate(
    key,
    role,
    issuer,
    issuers_key,
    *,
    unit=lambda role: der(0x0C, role.encode()),
    subject=None,
    more_names=b"",
    version=b"\xa0\x03\x02\x01\x02",
    serial=None,
    start=None,
    end=b"491231235959Z",
    extensions=(),
    after_extensions=b"",
    digest=hashes.SHA256,
    parameters=b"",
    high=False,
):
    if isinstance(issuers_key, ed25519.Ed25519PrivateKey):
        algorithm = der(0x30, oid("2b6570"))
    elif isinstance(issuers_key, rsa.RSAPrivateKey):
        algorithm = der(0x30, oid("2a864886f70d01010b"), der(5))
    else:
        algorithm = der(0x30, oid("2a8648ce3d0403" + ECDSA[digest.name]), parameters)
    start = start or f"{dt.datetime.now(dt.UTC) - dt.timedelta(minutes=9):%y%m%d%H%M%SZ}".encode()
    signed = der(
        0x30,
        version,
        integer(secrets.randbits(60) + 1 if serial is None else serial),
        algorithm,
        issuer,
        der(0x30, der(0x17, start), der(0x17, end)),
        subject or der(0x30, attribute("55040b", unit(role)), more_names),
        key.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        ),
        der(0xA3, der(0x30, *extensions)) if extensions else b"",
        after_extensions,
    )
    return der(0x30, signed, algorithm, der(3, b"\0", sign(issuers_key, signed, digest, high)))


def _after_a_broken_block(content):
    return b"-----BEGIN X-----\n!\n-----END X-----\n" + pem(content, b"ANYTHING") + b"trailer"


def _with_headers(content):
    return pem(content).replace(b"-----\n", b"----- \r\nNote: mine\n\n", 1)


# Fabric accepts these, and the audit is sure of it.
USUAL = {
    "P-224": {"new_key": curve(ec.SECP224R1)},
    "P-384": {"new_key": curve(ec.SECP384R1), "digest": hashes.SHA384},
    "P-521": {"new_key": curve(ec.SECP521R1), "digest": hashes.SHA512},
    "Ed25519": {"new_key": ed25519.Ed25519PrivateKey.generate},
    "a high S": {"high": True},
    "an unknown extension": {"extensions": [extension("2a0304", b"anything")]},
}
# Fabric accepts these too.
ODD = {
    "version 1": {"version": b""},
    "serial 0": {"serial": 0},
    "a role in UTF-16": {"unit": lambda role: der(0x1E, role.encode("utf-16-be"), b"\0\0")},
    "a name with an asterisk": {"more_names": attribute("550403", der(0x13, b"*&"))},
    "a time with an offset": {"end": b"4912312359+0100"},
    "a spelled-out default": {"extensions": [extension("551d13", der(0x30, der(1, b"\0")))]},
    "an unreadable extension": {"extensions": [extension("551d12", b"junk")]},
    "junk after the extensions": {"after_extensions": der(4, b"junk")},
    "parameters for ECDSA": {"parameters": der(4, b"junk")},
    "a broken block first": {"wrap": _after_a_broken_block},
    "headers in PEM": {"wrap": _with_headers},
}
REFUSED = {
    "a critical extension": {"extensions": [extension("2a0304", b"anything", critical=True)]},
    "only for signing code": {
        "extensions": [extension("551d25", der(0x30, oid("2b06010505070303")))]
    },
    "an end before its start": {"end": b"000101000000Z"},
    "older than its authority": {"start": b"000101000000Z"},
    "two roles": {"more_names": attribute("55040b", der(0x0C, b"admin"))},
    "a negative serial": {"serial": -5},
    "SHA-224": {"digest": hashes.SHA224},
}
