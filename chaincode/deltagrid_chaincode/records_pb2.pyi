from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Trigger(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TRIGGER_UNSPECIFIED: _ClassVar[Trigger]
    TRIGGER_DELTA: _ClassVar[Trigger]
    TRIGGER_PAPER: _ClassVar[Trigger]
    TRIGGER_PERIODIC: _ClassVar[Trigger]

class Cause(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CAUSE_UNSPECIFIED: _ClassVar[Cause]
    CAUSE_DELTA: _ClassVar[Cause]
    CAUSE_HEARTBEAT: _ClassVar[Cause]
    CAUSE_PERIODIC: _ClassVar[Cause]
    CAUSE_BACKLOG: _ClassVar[Cause]
    CAUSE_CLOSING: _ClassVar[Cause]
TRIGGER_UNSPECIFIED: Trigger
TRIGGER_DELTA: Trigger
TRIGGER_PAPER: Trigger
TRIGGER_PERIODIC: Trigger
CAUSE_UNSPECIFIED: Cause
CAUSE_DELTA: Cause
CAUSE_HEARTBEAT: Cause
CAUSE_PERIODIC: Cause
CAUSE_BACKLOG: Cause
CAUSE_CLOSING: Cause

class Signed(_message.Message):
    __slots__ = ("body", "signatures")
    BODY_FIELD_NUMBER: _ClassVar[int]
    SIGNATURES_FIELD_NUMBER: _ClassVar[int]
    body: bytes
    signatures: _containers.RepeatedCompositeFieldContainer[Signature]
    def __init__(self, body: _Optional[bytes] = ..., signatures: _Optional[_Iterable[_Union[Signature, _Mapping]]] = ...) -> None: ...

class Signature(_message.Message):
    __slots__ = ("member", "ed25519")
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    ED25519_FIELD_NUMBER: _ClassVar[int]
    member: int
    ed25519: bytes
    def __init__(self, member: _Optional[int] = ..., ed25519: _Optional[bytes] = ...) -> None: ...

class Charter(_message.Message):
    __slots__ = ("format_version", "nonce", "name", "timezone", "currency", "slot_seconds", "first_slot", "founders", "parameters", "steward", "ledger_key", "synthetic")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    NONCE_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    TIMEZONE_FIELD_NUMBER: _ClassVar[int]
    CURRENCY_FIELD_NUMBER: _ClassVar[int]
    SLOT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    FOUNDERS_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    STEWARD_FIELD_NUMBER: _ClassVar[int]
    LEDGER_KEY_FIELD_NUMBER: _ClassVar[int]
    SYNTHETIC_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    nonce: bytes
    name: str
    timezone: str
    currency: str
    slot_seconds: int
    first_slot: int
    founders: _containers.RepeatedCompositeFieldContainer[Applicant]
    parameters: Parameters
    steward: int
    ledger_key: bytes
    synthetic: bool
    def __init__(self, format_version: _Optional[int] = ..., nonce: _Optional[bytes] = ..., name: _Optional[str] = ..., timezone: _Optional[str] = ..., currency: _Optional[str] = ..., slot_seconds: _Optional[int] = ..., first_slot: _Optional[int] = ..., founders: _Optional[_Iterable[_Union[Applicant, _Mapping]]] = ..., parameters: _Optional[_Union[Parameters, _Mapping]] = ..., steward: _Optional[int] = ..., ledger_key: _Optional[bytes] = ..., synthetic: bool = ...) -> None: ...

class Applicant(_message.Message):
    __slots__ = ("id", "public_key", "equipment")
    ID_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    EQUIPMENT_FIELD_NUMBER: _ClassVar[int]
    id: str
    public_key: bytes
    equipment: Equipment
    def __init__(self, id: _Optional[str] = ..., public_key: _Optional[bytes] = ..., equipment: _Optional[_Union[Equipment, _Mapping]] = ...) -> None: ...

class Equipment(_message.Message):
    __slots__ = ("heater",)
    HEATER_FIELD_NUMBER: _ClassVar[int]
    heater: Heater
    def __init__(self, heater: _Optional[_Union[Heater, _Mapping]] = ...) -> None: ...

class Heater(_message.Message):
    __slots__ = ("power_w", "capacity_milliwh", "modulating", "top_up_second")
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    CAPACITY_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    MODULATING_FIELD_NUMBER: _ClassVar[int]
    TOP_UP_SECOND_FIELD_NUMBER: _ClassVar[int]
    power_w: int
    capacity_milliwh: int
    modulating: bool
    top_up_second: int
    def __init__(self, power_w: _Optional[int] = ..., capacity_milliwh: _Optional[int] = ..., modulating: bool = ..., top_up_second: _Optional[int] = ...) -> None: ...

class Parameters(_message.Message):
    __slots__ = ("trigger", "delta_milliwh", "grace_slots", "max_power_w")
    TRIGGER_FIELD_NUMBER: _ClassVar[int]
    DELTA_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    GRACE_SLOTS_FIELD_NUMBER: _ClassVar[int]
    MAX_POWER_W_FIELD_NUMBER: _ClassVar[int]
    trigger: Trigger
    delta_milliwh: int
    grace_slots: int
    max_power_w: int
    def __init__(self, trigger: _Optional[_Union[Trigger, str]] = ..., delta_milliwh: _Optional[int] = ..., grace_slots: _Optional[int] = ..., max_power_w: _Optional[int] = ...) -> None: ...

class Change(_message.Message):
    __slots__ = ("format_version", "community_tag", "sequence", "from_slot", "join", "leave", "replace_key", "parameters", "steward")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_TAG_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    JOIN_FIELD_NUMBER: _ClassVar[int]
    LEAVE_FIELD_NUMBER: _ClassVar[int]
    REPLACE_KEY_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    STEWARD_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    community_tag: bytes
    sequence: int
    from_slot: int
    join: Applicant
    leave: int
    replace_key: NewKey
    parameters: Parameters
    steward: int
    def __init__(self, format_version: _Optional[int] = ..., community_tag: _Optional[bytes] = ..., sequence: _Optional[int] = ..., from_slot: _Optional[int] = ..., join: _Optional[_Union[Applicant, _Mapping]] = ..., leave: _Optional[int] = ..., replace_key: _Optional[_Union[NewKey, _Mapping]] = ..., parameters: _Optional[_Union[Parameters, _Mapping]] = ..., steward: _Optional[int] = ...) -> None: ...

class NewKey(_message.Message):
    __slots__ = ("member", "public_key")
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    member: int
    public_key: bytes
    def __init__(self, member: _Optional[int] = ..., public_key: _Optional[bytes] = ...) -> None: ...

class PricePost(_message.Message):
    __slots__ = ("format_version", "community_tag", "sequence", "prices")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_TAG_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    community_tag: bytes
    sequence: int
    prices: _containers.RepeatedCompositeFieldContainer[Price]
    def __init__(self, format_version: _Optional[int] = ..., community_tag: _Optional[bytes] = ..., sequence: _Optional[int] = ..., prices: _Optional[_Iterable[_Union[Price, _Mapping]]] = ...) -> None: ...

class Price(_message.Message):
    __slots__ = ("first_slot", "end_slot", "buy_micro_per_kwh", "sell_micro_per_kwh")
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    BUY_MICRO_PER_KWH_FIELD_NUMBER: _ClassVar[int]
    SELL_MICRO_PER_KWH_FIELD_NUMBER: _ClassVar[int]
    first_slot: int
    end_slot: int
    buy_micro_per_kwh: int
    sell_micro_per_kwh: int
    def __init__(self, first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ..., buy_micro_per_kwh: _Optional[int] = ..., sell_micro_per_kwh: _Optional[int] = ...) -> None: ...

class Round(_message.Message):
    __slots__ = ("format_version", "community_tag", "slot", "cause", "readings")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_TAG_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    READINGS_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    community_tag: bytes
    slot: int
    cause: Cause
    readings: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, format_version: _Optional[int] = ..., community_tag: _Optional[bytes] = ..., slot: _Optional[int] = ..., cause: _Optional[_Union[Cause, str]] = ..., readings: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Reading(_message.Message):
    __slots__ = ("format_version", "community_tag", "member", "signed_in_slot", "series", "balance_milliwh", "offer")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_TAG_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    SIGNED_IN_SLOT_FIELD_NUMBER: _ClassVar[int]
    SERIES_FIELD_NUMBER: _ClassVar[int]
    BALANCE_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    OFFER_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    community_tag: bytes
    member: int
    signed_in_slot: int
    series: Series
    balance_milliwh: int
    offer: Offer
    def __init__(self, format_version: _Optional[int] = ..., community_tag: _Optional[bytes] = ..., member: _Optional[int] = ..., signed_in_slot: _Optional[int] = ..., series: _Optional[_Union[Series, _Mapping]] = ..., balance_milliwh: _Optional[int] = ..., offer: _Optional[_Union[Offer, _Mapping]] = ...) -> None: ...

class Series(_message.Message):
    __slots__ = ("first_slot", "slots", "pv_milliwh", "demand_milliwh", "flex_milliwh", "estimated")
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    PV_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    DEMAND_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    FLEX_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    first_slot: int
    slots: int
    pv_milliwh: _containers.RepeatedScalarFieldContainer[int]
    demand_milliwh: _containers.RepeatedScalarFieldContainer[int]
    flex_milliwh: _containers.RepeatedScalarFieldContainer[int]
    estimated: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, first_slot: _Optional[int] = ..., slots: _Optional[int] = ..., pv_milliwh: _Optional[_Iterable[int]] = ..., demand_milliwh: _Optional[_Iterable[int]] = ..., flex_milliwh: _Optional[_Iterable[int]] = ..., estimated: _Optional[_Iterable[int]] = ...) -> None: ...

class Offer(_message.Message):
    __slots__ = ("spare_w", "capacity_milliwh", "all_or_nothing")
    SPARE_W_FIELD_NUMBER: _ClassVar[int]
    CAPACITY_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    ALL_OR_NOTHING_FIELD_NUMBER: _ClassVar[int]
    spare_w: int
    capacity_milliwh: int
    all_or_nothing: bool
    def __init__(self, spare_w: _Optional[int] = ..., capacity_milliwh: _Optional[int] = ..., all_or_nothing: bool = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("round", "community_changes", "price_posts")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_CHANGES_FIELD_NUMBER: _ClassVar[int]
    PRICE_POSTS_FIELD_NUMBER: _ClassVar[int]
    round: RoundResult
    community_changes: int
    price_posts: int
    def __init__(self, round: _Optional[_Union[RoundResult, _Mapping]] = ..., community_changes: _Optional[int] = ..., price_posts: _Optional[int] = ...) -> None: ...

class RoundResult(_message.Message):
    __slots__ = ("number", "slot", "leader", "cause", "unreported_slots", "present", "order_w", "orders_end_slot", "had_offers", "first_unsettled_slot", "more_to_settle", "refused", "local_micro_per_kwh")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    LEADER_FIELD_NUMBER: _ClassVar[int]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    UNREPORTED_SLOTS_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    ORDER_W_FIELD_NUMBER: _ClassVar[int]
    ORDERS_END_SLOT_FIELD_NUMBER: _ClassVar[int]
    HAD_OFFERS_FIELD_NUMBER: _ClassVar[int]
    FIRST_UNSETTLED_SLOT_FIELD_NUMBER: _ClassVar[int]
    MORE_TO_SETTLE_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    LOCAL_MICRO_PER_KWH_FIELD_NUMBER: _ClassVar[int]
    number: int
    slot: int
    leader: int
    cause: Cause
    unreported_slots: _containers.RepeatedScalarFieldContainer[int]
    present: _containers.RepeatedScalarFieldContainer[bool]
    order_w: _containers.RepeatedScalarFieldContainer[int]
    orders_end_slot: int
    had_offers: bool
    first_unsettled_slot: int
    more_to_settle: bool
    refused: _containers.RepeatedCompositeFieldContainer[RefusedReading]
    local_micro_per_kwh: int
    def __init__(self, number: _Optional[int] = ..., slot: _Optional[int] = ..., leader: _Optional[int] = ..., cause: _Optional[_Union[Cause, str]] = ..., unreported_slots: _Optional[_Iterable[int]] = ..., present: _Optional[_Iterable[bool]] = ..., order_w: _Optional[_Iterable[int]] = ..., orders_end_slot: _Optional[int] = ..., had_offers: bool = ..., first_unsettled_slot: _Optional[int] = ..., more_to_settle: bool = ..., refused: _Optional[_Iterable[_Union[RefusedReading, _Mapping]]] = ..., local_micro_per_kwh: _Optional[int] = ...) -> None: ...

class RefusedReading(_message.Message):
    __slots__ = ("position", "reason", "claimed_member")
    POSITION_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    CLAIMED_MEMBER_FIELD_NUMBER: _ClassVar[int]
    position: int
    reason: str
    claimed_member: int
    def __init__(self, position: _Optional[int] = ..., reason: _Optional[str] = ..., claimed_member: _Optional[int] = ...) -> None: ...

class Community(_message.Message):
    __slots__ = ("id", "charter", "members", "parameters", "stewards", "changes")
    ID_FIELD_NUMBER: _ClassVar[int]
    CHARTER_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    STEWARDS_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    id: bytes
    charter: Charter
    members: _containers.RepeatedCompositeFieldContainer[Member]
    parameters: _containers.RepeatedCompositeFieldContainer[ParameterTerm]
    stewards: _containers.RepeatedCompositeFieldContainer[StewardTerm]
    changes: int
    def __init__(self, id: _Optional[bytes] = ..., charter: _Optional[_Union[Charter, _Mapping]] = ..., members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ..., parameters: _Optional[_Iterable[_Union[ParameterTerm, _Mapping]]] = ..., stewards: _Optional[_Iterable[_Union[StewardTerm, _Mapping]]] = ..., changes: _Optional[int] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("id", "join_slot", "leave_slot", "keys", "equipment")
    ID_FIELD_NUMBER: _ClassVar[int]
    JOIN_SLOT_FIELD_NUMBER: _ClassVar[int]
    LEAVE_SLOT_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    EQUIPMENT_FIELD_NUMBER: _ClassVar[int]
    id: str
    join_slot: int
    leave_slot: int
    keys: _containers.RepeatedCompositeFieldContainer[KeyTerm]
    equipment: Equipment
    def __init__(self, id: _Optional[str] = ..., join_slot: _Optional[int] = ..., leave_slot: _Optional[int] = ..., keys: _Optional[_Iterable[_Union[KeyTerm, _Mapping]]] = ..., equipment: _Optional[_Union[Equipment, _Mapping]] = ...) -> None: ...

class KeyTerm(_message.Message):
    __slots__ = ("from_slot", "public_key")
    FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    from_slot: int
    public_key: bytes
    def __init__(self, from_slot: _Optional[int] = ..., public_key: _Optional[bytes] = ...) -> None: ...

class ParameterTerm(_message.Message):
    __slots__ = ("from_slot", "parameters")
    FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    from_slot: int
    parameters: Parameters
    def __init__(self, from_slot: _Optional[int] = ..., parameters: _Optional[_Union[Parameters, _Mapping]] = ...) -> None: ...

class StewardTerm(_message.Message):
    __slots__ = ("from_slot", "member")
    FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    from_slot: int
    member: int
    def __init__(self, from_slot: _Optional[int] = ..., member: _Optional[int] = ...) -> None: ...

class Books(_message.Message):
    __slots__ = ("last_round", "accounts")
    LAST_ROUND_FIELD_NUMBER: _ClassVar[int]
    ACCOUNTS_FIELD_NUMBER: _ClassVar[int]
    last_round: RoundResult
    accounts: _containers.RepeatedCompositeFieldContainer[Account]
    def __init__(self, last_round: _Optional[_Union[RoundResult, _Mapping]] = ..., accounts: _Optional[_Iterable[_Union[Account, _Mapping]]] = ...) -> None: ...

class Account(_message.Message):
    __slots__ = ("pv_milliwh", "demand_milliwh", "flex_milliwh", "estimated_milliwh", "local_bought_milliwh", "local_sold_milliwh", "grid_bought_milliwh", "grid_sold_milliwh", "late_milliwh", "local_cost_pico", "grid_cost_pico")
    PV_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    DEMAND_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    FLEX_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    LOCAL_BOUGHT_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    LOCAL_SOLD_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    GRID_BOUGHT_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    GRID_SOLD_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    LATE_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    LOCAL_COST_PICO_FIELD_NUMBER: _ClassVar[int]
    GRID_COST_PICO_FIELD_NUMBER: _ClassVar[int]
    pv_milliwh: int
    demand_milliwh: int
    flex_milliwh: int
    estimated_milliwh: int
    local_bought_milliwh: int
    local_sold_milliwh: int
    grid_bought_milliwh: int
    grid_sold_milliwh: int
    late_milliwh: int
    local_cost_pico: bytes
    grid_cost_pico: bytes
    def __init__(self, pv_milliwh: _Optional[int] = ..., demand_milliwh: _Optional[int] = ..., flex_milliwh: _Optional[int] = ..., estimated_milliwh: _Optional[int] = ..., local_bought_milliwh: _Optional[int] = ..., local_sold_milliwh: _Optional[int] = ..., grid_bought_milliwh: _Optional[int] = ..., grid_sold_milliwh: _Optional[int] = ..., late_milliwh: _Optional[int] = ..., local_cost_pico: _Optional[bytes] = ..., grid_cost_pico: _Optional[bytes] = ...) -> None: ...

class PricePage(_message.Message):
    __slots__ = ("prices",)
    PRICES_FIELD_NUMBER: _ClassVar[int]
    prices: _containers.RepeatedCompositeFieldContainer[Price]
    def __init__(self, prices: _Optional[_Iterable[_Union[Price, _Mapping]]] = ...) -> None: ...

class Waiting(_message.Message):
    __slots__ = ("members", "series")
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    SERIES_FIELD_NUMBER: _ClassVar[int]
    members: _containers.RepeatedScalarFieldContainer[int]
    series: _containers.RepeatedCompositeFieldContainer[Series]
    def __init__(self, members: _Optional[_Iterable[int]] = ..., series: _Optional[_Iterable[_Union[Series, _Mapping]]] = ...) -> None: ...
