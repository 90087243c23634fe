"""Ed25519 signatures over a record's kind, its community and its bytes."""

from __future__ import annotations

import hashlib
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from typing import TYPE_CHECKING, TypeVar

from google.protobuf.message import DecodeError, Message
from nacl.bindings import crypto_sign_open
from nacl.exceptions import BadSignatureError

from . import records_pb2 as pb
from .limits import FORMAT_VERSION, MAX_NAME_CHARACTERS
from .refusal import Reason, RefusalError

if TYPE_CHECKING:  # the contract's service never signs, and is 6 MB smaller without this library
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

__all__ = [
    "KEY_BYTES",
    "SIGNATURE_BYTES",
    "Kind",
    "check_origin",
    "check_sequence",
    "check_text",
    "community_id",
    "community_tag",
    "decode",
    "is_signed_by",
    "public_bytes",
    "seal",
    "sign",
    "vouching_for",
]

KEY_BYTES = 32
SIGNATURE_BYTES = 64

_Record = TypeVar("_Record", bound=Message)


class Kind(StrEnum):
    """What a signature is for. It is signed with the record, so it serves no other purpose."""

    CHARTER = "charter"
    CHANGE = "change"
    PRICES = "prices"
    ROUND = "round"
    PLANT = "commitments"
    READING = "reading"
    BLOCK = "block"


def community_id(charter_bytes: bytes) -> bytes:
    return hashlib.sha256(charter_bytes).digest()


def community_tag(community: bytes) -> bytes:
    """The first bytes of a community's id, which every signed record but the charter carries.

    The tag tells a stray record from a forged one. Only the signature covers the whole id.
    """
    return community[:4]


def public_bytes(key: Ed25519PrivateKey) -> bytes:
    return key.public_key().public_bytes_raw()


def _message(kind: Kind, community: bytes, body: bytes) -> bytes:
    return b"deltagrid/%b/%b%b" % (kind.encode(), community, body)


def sign(key: Ed25519PrivateKey, kind: Kind, community: bytes, body: bytes) -> bytes:
    return key.sign(_message(kind, community, body))


def seal(kind: Kind, community: bytes, body: bytes, keys: Mapping[int, Ed25519PrivateKey]) -> bytes:
    """A transaction's payload: the body, signed by each of these members."""
    signatures = [
        pb.Signature(member=member, ed25519=sign(key, kind, community, body))
        for member, key in keys.items()
    ]
    return pb.Signed(body=body, signatures=signatures).SerializeToString()


# Checking signatures is most of a round's cost, and a retried or audited round repeats them.
_verdicts: dict[bytes, bool] = {}
_MAX_VERDICTS = 2**15

_vouched: ContextVar[Container[bytes]] = ContextVar("vouched", default=())


@contextmanager
def vouching_for(signed: Container[bytes]) -> Iterator[None]:
    """Take these signatures as good, in this thread and for this while only.

    It is for a simulation, which made them itself and has an auditor check them. Each entry is a
    public key, a signature and its message, joined. All other signatures are checked as ever.
    """
    token = _vouched.set(signed)
    try:
        yield
    finally:
        _vouched.reset(token)


def is_signed_by(
    public_key: bytes, signature: bytes, kind: Kind, community: bytes, body: bytes
) -> bool:
    if len(public_key) != KEY_BYTES or len(signature) != SIGNATURE_BYTES:
        return False
    message = _message(kind, community, body)
    claim = public_key + signature + message
    if claim in _vouched.get():
        return True  # and no verdict is kept, since nothing was checked
    digest = hashlib.sha256(claim).digest()
    verdict = _verdicts.get(digest)
    if verdict is None:
        try:
            # libsodium takes half of OpenSSL's time, and refuses the weak keys that OpenSSL
            # accepts, under which anyone can sign and so the owner can deny a reading.
            crypto_sign_open(signature + message, public_key)
            verdict = True
        except BadSignatureError:
            verdict = False
        if len(_verdicts) >= _MAX_VERDICTS:
            _verdicts.clear()
        _verdicts[digest] = verdict
    return verdict


def decode(record_type: type[_Record], data: bytes) -> _Record:
    """Parse untrusted bytes as a record. Raises RefusalError if they are not one."""
    try:
        return record_type.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise RefusalError(
            Reason.MALFORMED, f"the bytes are not a {record_type.__name__} record"
        ) from None


def check_text(what: str, text: str, most_characters: int = MAX_NAME_CHARACTERS) -> None:
    # By code point, since str.isprintable depends on the interpreter's Unicode tables.
    has_controls = any(character < " " or "\x7f" <= character <= "\x9f" for character in text)
    if has_controls or not 0 < len(text) <= most_characters:
        raise RefusalError(
            Reason.MALFORMED, f"{what} must be 1 to {most_characters} printable characters"
        )


def check_sequence(sequence: int, last_sequence: int) -> None:
    """Refuse a signed decision unless its number is the next, so that none is applied twice."""
    if sequence != last_sequence + 1:
        reason = Reason.REPLAYED if sequence <= last_sequence else Reason.GAP
        raise RefusalError(reason, f"it is number {sequence}, and {last_sequence + 1} is next")


def check_origin(
    record: pb.Change | pb.PricePost | pb.Round | pb.Reading | pb.PlantPost, community: bytes
) -> None:
    if record.format_version == 0:
        raise RefusalError(Reason.MALFORMED, "the record has no format version")
    if record.format_version != FORMAT_VERSION:
        raise RefusalError(Reason.UNSUPPORTED_VERSION)
    if record.community_tag != community_tag(community):
        raise RefusalError(Reason.FOREIGN)
