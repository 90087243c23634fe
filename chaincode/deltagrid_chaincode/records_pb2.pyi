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
    CAUSE_CALL: _ClassVar[Cause]

class Product(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PRODUCT_UNSPECIFIED: _ClassVar[Product]
    PRODUCT_SCHEDULE: _ClassVar[Product]
    PRODUCT_BAND: _ClassVar[Product]
    PRODUCT_ACTIVATION: _ClassVar[Product]
    PRODUCT_SET_POINT: _ClassVar[Product]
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
CAUSE_CALL: Cause
PRODUCT_UNSPECIFIED: Product
PRODUCT_SCHEDULE: Product
PRODUCT_BAND: Product
PRODUCT_ACTIVATION: Product
PRODUCT_SET_POINT: Product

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
    __slots__ = ("heater", "battery")
    HEATER_FIELD_NUMBER: _ClassVar[int]
    BATTERY_FIELD_NUMBER: _ClassVar[int]
    heater: Heater
    battery: Battery
    def __init__(self, heater: _Optional[_Union[Heater, _Mapping]] = ..., battery: _Optional[_Union[Battery, _Mapping]] = ...) -> None: ...

class Battery(_message.Message):
    __slots__ = ("power_w", "capacity_milliwh", "efficiency_ppm", "min_soc_ppm", "max_soc_ppm", "soc_ppm")
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    CAPACITY_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    EFFICIENCY_PPM_FIELD_NUMBER: _ClassVar[int]
    MIN_SOC_PPM_FIELD_NUMBER: _ClassVar[int]
    MAX_SOC_PPM_FIELD_NUMBER: _ClassVar[int]
    SOC_PPM_FIELD_NUMBER: _ClassVar[int]
    power_w: int
    capacity_milliwh: int
    efficiency_ppm: int
    min_soc_ppm: int
    max_soc_ppm: int
    soc_ppm: int
    def __init__(self, power_w: _Optional[int] = ..., capacity_milliwh: _Optional[int] = ..., efficiency_ppm: _Optional[int] = ..., min_soc_ppm: _Optional[int] = ..., max_soc_ppm: _Optional[int] = ..., soc_ppm: _Optional[int] = ...) -> None: ...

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
    __slots__ = ("trigger", "delta_milliwh", "grace_slots", "max_power_w", "max_price_micro_per_kwh")
    TRIGGER_FIELD_NUMBER: _ClassVar[int]
    DELTA_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    GRACE_SLOTS_FIELD_NUMBER: _ClassVar[int]
    MAX_POWER_W_FIELD_NUMBER: _ClassVar[int]
    MAX_PRICE_MICRO_PER_KWH_FIELD_NUMBER: _ClassVar[int]
    trigger: Trigger
    delta_milliwh: int
    grace_slots: int
    max_power_w: int
    max_price_micro_per_kwh: int
    def __init__(self, trigger: _Optional[_Union[Trigger, str]] = ..., delta_milliwh: _Optional[int] = ..., grace_slots: _Optional[int] = ..., max_power_w: _Optional[int] = ..., max_price_micro_per_kwh: _Optional[int] = ...) -> None: ...

class Change(_message.Message):
    __slots__ = ("format_version", "community_tag", "sequence", "from_slot", "join", "leave", "replace_key", "parameters", "steward", "adopt_format", "declare_battery", "correction", "max_price_micro_per_kwh")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_TAG_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    JOIN_FIELD_NUMBER: _ClassVar[int]
    LEAVE_FIELD_NUMBER: _ClassVar[int]
    REPLACE_KEY_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    STEWARD_FIELD_NUMBER: _ClassVar[int]
    ADOPT_FORMAT_FIELD_NUMBER: _ClassVar[int]
    DECLARE_BATTERY_FIELD_NUMBER: _ClassVar[int]
    CORRECTION_FIELD_NUMBER: _ClassVar[int]
    MAX_PRICE_MICRO_PER_KWH_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    community_tag: bytes
    sequence: int
    from_slot: int
    join: Applicant
    leave: int
    replace_key: NewKey
    parameters: Parameters
    steward: int
    adopt_format: int
    declare_battery: NewBattery
    correction: Correction
    max_price_micro_per_kwh: int
    def __init__(self, format_version: _Optional[int] = ..., community_tag: _Optional[bytes] = ..., sequence: _Optional[int] = ..., from_slot: _Optional[int] = ..., join: _Optional[_Union[Applicant, _Mapping]] = ..., leave: _Optional[int] = ..., replace_key: _Optional[_Union[NewKey, _Mapping]] = ..., parameters: _Optional[_Union[Parameters, _Mapping]] = ..., steward: _Optional[int] = ..., adopt_format: _Optional[int] = ..., declare_battery: _Optional[_Union[NewBattery, _Mapping]] = ..., correction: _Optional[_Union[Correction, _Mapping]] = ..., max_price_micro_per_kwh: _Optional[int] = ...) -> None: ...

class Correction(_message.Message):
    __slots__ = ("reason", "first_slot", "end_slot", "prices", "energy")
    REASON_FIELD_NUMBER: _ClassVar[int]
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    ENERGY_FIELD_NUMBER: _ClassVar[int]
    reason: str
    first_slot: int
    end_slot: int
    prices: Repricing
    energy: EnergyChange
    def __init__(self, reason: _Optional[str] = ..., first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ..., prices: _Optional[_Union[Repricing, _Mapping]] = ..., energy: _Optional[_Union[EnergyChange, _Mapping]] = ...) -> None: ...

class Repricing(_message.Message):
    __slots__ = ("prices", "quantities", "billed_end_slots", "local_rounding_pico", "grid_rounding_pico", "unshared_rounding_pico")
    PRICES_FIELD_NUMBER: _ClassVar[int]
    QUANTITIES_FIELD_NUMBER: _ClassVar[int]
    BILLED_END_SLOTS_FIELD_NUMBER: _ClassVar[int]
    LOCAL_ROUNDING_PICO_FIELD_NUMBER: _ClassVar[int]
    GRID_ROUNDING_PICO_FIELD_NUMBER: _ClassVar[int]
    UNSHARED_ROUNDING_PICO_FIELD_NUMBER: _ClassVar[int]
    prices: _containers.RepeatedCompositeFieldContainer[Price]
    quantities: _containers.RepeatedCompositeFieldContainer[Quantities]
    billed_end_slots: _containers.RepeatedScalarFieldContainer[int]
    local_rounding_pico: _containers.RepeatedScalarFieldContainer[int]
    grid_rounding_pico: _containers.RepeatedScalarFieldContainer[int]
    unshared_rounding_pico: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, prices: _Optional[_Iterable[_Union[Price, _Mapping]]] = ..., quantities: _Optional[_Iterable[_Union[Quantities, _Mapping]]] = ..., billed_end_slots: _Optional[_Iterable[int]] = ..., local_rounding_pico: _Optional[_Iterable[int]] = ..., grid_rounding_pico: _Optional[_Iterable[int]] = ..., unshared_rounding_pico: _Optional[_Iterable[int]] = ...) -> None: ...

class Quantities(_message.Message):
    __slots__ = ("grid_bought_milliwh", "grid_sold_milliwh", "local_bought_milliwh", "local_sold_milliwh", "local_at_buy_milliwh")
    GRID_BOUGHT_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    GRID_SOLD_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    LOCAL_BOUGHT_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    LOCAL_SOLD_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    LOCAL_AT_BUY_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    grid_bought_milliwh: _containers.RepeatedScalarFieldContainer[int]
    grid_sold_milliwh: _containers.RepeatedScalarFieldContainer[int]
    local_bought_milliwh: _containers.RepeatedScalarFieldContainer[int]
    local_sold_milliwh: _containers.RepeatedScalarFieldContainer[int]
    local_at_buy_milliwh: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, grid_bought_milliwh: _Optional[_Iterable[int]] = ..., grid_sold_milliwh: _Optional[_Iterable[int]] = ..., local_bought_milliwh: _Optional[_Iterable[int]] = ..., local_sold_milliwh: _Optional[_Iterable[int]] = ..., local_at_buy_milliwh: _Optional[_Iterable[int]] = ...) -> None: ...

class EnergyChange(_message.Message):
    __slots__ = ("member", "import_milliwh", "export_milliwh")
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    IMPORT_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    EXPORT_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    member: int
    import_milliwh: int
    export_milliwh: int
    def __init__(self, member: _Optional[int] = ..., import_milliwh: _Optional[int] = ..., export_milliwh: _Optional[int] = ...) -> None: ...

class NewBattery(_message.Message):
    __slots__ = ("member", "battery")
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    BATTERY_FIELD_NUMBER: _ClassVar[int]
    member: int
    battery: Battery
    def __init__(self, member: _Optional[int] = ..., battery: _Optional[_Union[Battery, _Mapping]] = ...) -> None: ...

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
    __slots__ = ("format_version", "community_tag", "member", "signed_in_slot", "series", "balance_milliwh", "offer", "battery_offer")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_TAG_FIELD_NUMBER: _ClassVar[int]
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    SIGNED_IN_SLOT_FIELD_NUMBER: _ClassVar[int]
    SERIES_FIELD_NUMBER: _ClassVar[int]
    BALANCE_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    OFFER_FIELD_NUMBER: _ClassVar[int]
    BATTERY_OFFER_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    community_tag: bytes
    member: int
    signed_in_slot: int
    series: Series
    balance_milliwh: int
    offer: Offer
    battery_offer: bytes
    def __init__(self, format_version: _Optional[int] = ..., community_tag: _Optional[bytes] = ..., member: _Optional[int] = ..., signed_in_slot: _Optional[int] = ..., series: _Optional[_Union[Series, _Mapping]] = ..., balance_milliwh: _Optional[int] = ..., offer: _Optional[_Union[Offer, _Mapping]] = ..., battery_offer: _Optional[bytes] = ...) -> None: ...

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

class BatteryOffer(_message.Message):
    __slots__ = ("stored_wh", "charge_w", "discharge_w", "up", "down")
    STORED_WH_FIELD_NUMBER: _ClassVar[int]
    CHARGE_W_FIELD_NUMBER: _ClassVar[int]
    DISCHARGE_W_FIELD_NUMBER: _ClassVar[int]
    UP_FIELD_NUMBER: _ClassVar[int]
    DOWN_FIELD_NUMBER: _ClassVar[int]
    stored_wh: int
    charge_w: int
    discharge_w: int
    up: Bid
    down: Bid
    def __init__(self, stored_wh: _Optional[int] = ..., charge_w: _Optional[int] = ..., discharge_w: _Optional[int] = ..., up: _Optional[_Union[Bid, _Mapping]] = ..., down: _Optional[_Union[Bid, _Mapping]] = ...) -> None: ...

class Bid(_message.Message):
    __slots__ = ("most_w", "base_micro_per_kwh", "rise_micro_per_kwh")
    MOST_W_FIELD_NUMBER: _ClassVar[int]
    BASE_MICRO_PER_KWH_FIELD_NUMBER: _ClassVar[int]
    RISE_MICRO_PER_KWH_FIELD_NUMBER: _ClassVar[int]
    most_w: int
    base_micro_per_kwh: int
    rise_micro_per_kwh: int
    def __init__(self, most_w: _Optional[int] = ..., base_micro_per_kwh: _Optional[int] = ..., rise_micro_per_kwh: _Optional[int] = ...) -> None: ...

class PlantPost(_message.Message):
    __slots__ = ("format_version", "community_tag", "sequence", "commitments")
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_TAG_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    COMMITMENTS_FIELD_NUMBER: _ClassVar[int]
    format_version: int
    community_tag: bytes
    sequence: int
    commitments: _containers.RepeatedCompositeFieldContainer[Commitment]
    def __init__(self, format_version: _Optional[int] = ..., community_tag: _Optional[bytes] = ..., sequence: _Optional[int] = ..., commitments: _Optional[_Iterable[_Union[Commitment, _Mapping]]] = ...) -> None: ...

class Commitment(_message.Message):
    __slots__ = ("product", "first_slot", "end_slot", "power_w", "price_micro", "call_price_micro")
    PRODUCT_FIELD_NUMBER: _ClassVar[int]
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    POWER_W_FIELD_NUMBER: _ClassVar[int]
    PRICE_MICRO_FIELD_NUMBER: _ClassVar[int]
    CALL_PRICE_MICRO_FIELD_NUMBER: _ClassVar[int]
    product: Product
    first_slot: int
    end_slot: int
    power_w: int
    price_micro: int
    call_price_micro: int
    def __init__(self, product: _Optional[_Union[Product, str]] = ..., first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ..., power_w: _Optional[int] = ..., price_micro: _Optional[int] = ..., call_price_micro: _Optional[int] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("round", "community_changes", "price_posts", "plant_posts")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    COMMUNITY_CHANGES_FIELD_NUMBER: _ClassVar[int]
    PRICE_POSTS_FIELD_NUMBER: _ClassVar[int]
    PLANT_POSTS_FIELD_NUMBER: _ClassVar[int]
    round: RoundResult
    community_changes: int
    price_posts: int
    plant_posts: int
    def __init__(self, round: _Optional[_Union[RoundResult, _Mapping]] = ..., community_changes: _Optional[int] = ..., price_posts: _Optional[int] = ..., plant_posts: _Optional[int] = ...) -> None: ...

class RoundResult(_message.Message):
    __slots__ = ("number", "slot", "leader", "cause", "unreported_slots", "present", "order_w", "orders_end_slot", "had_offers", "first_unsettled_slot", "more_to_settle", "refused", "local_micro_per_kwh", "battery_order_w", "had_discharge_offers", "call_end_slot")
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
    BATTERY_ORDER_W_FIELD_NUMBER: _ClassVar[int]
    HAD_DISCHARGE_OFFERS_FIELD_NUMBER: _ClassVar[int]
    CALL_END_SLOT_FIELD_NUMBER: _ClassVar[int]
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
    battery_order_w: _containers.RepeatedScalarFieldContainer[int]
    had_discharge_offers: bool
    call_end_slot: int
    def __init__(self, number: _Optional[int] = ..., slot: _Optional[int] = ..., leader: _Optional[int] = ..., cause: _Optional[_Union[Cause, str]] = ..., unreported_slots: _Optional[_Iterable[int]] = ..., present: _Optional[_Iterable[bool]] = ..., order_w: _Optional[_Iterable[int]] = ..., orders_end_slot: _Optional[int] = ..., had_offers: bool = ..., first_unsettled_slot: _Optional[int] = ..., more_to_settle: bool = ..., refused: _Optional[_Iterable[_Union[RefusedReading, _Mapping]]] = ..., local_micro_per_kwh: _Optional[int] = ..., battery_order_w: _Optional[_Iterable[int]] = ..., had_discharge_offers: bool = ..., call_end_slot: _Optional[int] = ...) -> None: ...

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
    __slots__ = ("id", "charter", "members", "parameters", "stewards", "changes", "format_2_from_slot", "format_3_from_slot", "corrections")
    ID_FIELD_NUMBER: _ClassVar[int]
    CHARTER_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    STEWARDS_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    FORMAT_2_FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    FORMAT_3_FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    CORRECTIONS_FIELD_NUMBER: _ClassVar[int]
    id: bytes
    charter: Charter
    members: _containers.RepeatedCompositeFieldContainer[Member]
    parameters: _containers.RepeatedCompositeFieldContainer[ParameterTerm]
    stewards: _containers.RepeatedCompositeFieldContainer[StewardTerm]
    changes: int
    format_2_from_slot: int
    format_3_from_slot: int
    corrections: _containers.RepeatedCompositeFieldContainer[CorrectionTerm]
    def __init__(self, id: _Optional[bytes] = ..., charter: _Optional[_Union[Charter, _Mapping]] = ..., members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ..., parameters: _Optional[_Iterable[_Union[ParameterTerm, _Mapping]]] = ..., stewards: _Optional[_Iterable[_Union[StewardTerm, _Mapping]]] = ..., changes: _Optional[int] = ..., format_2_from_slot: _Optional[int] = ..., format_3_from_slot: _Optional[int] = ..., corrections: _Optional[_Iterable[_Union[CorrectionTerm, _Mapping]]] = ...) -> None: ...

class CorrectionTerm(_message.Message):
    __slots__ = ("first_slot", "end_slot", "booked_slot", "digest")
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    BOOKED_SLOT_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    first_slot: int
    end_slot: int
    booked_slot: int
    digest: bytes
    def __init__(self, first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ..., booked_slot: _Optional[int] = ..., digest: _Optional[bytes] = ...) -> None: ...

class Adjustment(_message.Message):
    __slots__ = ("reason", "first_slot", "end_slot", "price_changes", "energy")
    REASON_FIELD_NUMBER: _ClassVar[int]
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    PRICE_CHANGES_FIELD_NUMBER: _ClassVar[int]
    ENERGY_FIELD_NUMBER: _ClassVar[int]
    reason: str
    first_slot: int
    end_slot: int
    price_changes: _containers.RepeatedCompositeFieldContainer[Price]
    energy: EnergyChange
    def __init__(self, reason: _Optional[str] = ..., first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ..., price_changes: _Optional[_Iterable[_Union[Price, _Mapping]]] = ..., energy: _Optional[_Union[EnergyChange, _Mapping]] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("id", "join_slot", "leave_slot", "keys", "equipment", "batteries")
    ID_FIELD_NUMBER: _ClassVar[int]
    JOIN_SLOT_FIELD_NUMBER: _ClassVar[int]
    LEAVE_SLOT_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    EQUIPMENT_FIELD_NUMBER: _ClassVar[int]
    BATTERIES_FIELD_NUMBER: _ClassVar[int]
    id: str
    join_slot: int
    leave_slot: int
    keys: _containers.RepeatedCompositeFieldContainer[KeyTerm]
    equipment: Equipment
    batteries: _containers.RepeatedCompositeFieldContainer[BatteryTerm]
    def __init__(self, id: _Optional[str] = ..., join_slot: _Optional[int] = ..., leave_slot: _Optional[int] = ..., keys: _Optional[_Iterable[_Union[KeyTerm, _Mapping]]] = ..., equipment: _Optional[_Union[Equipment, _Mapping]] = ..., batteries: _Optional[_Iterable[_Union[BatteryTerm, _Mapping]]] = ...) -> None: ...

class BatteryTerm(_message.Message):
    __slots__ = ("from_slot", "battery")
    FROM_SLOT_FIELD_NUMBER: _ClassVar[int]
    BATTERY_FIELD_NUMBER: _ClassVar[int]
    from_slot: int
    battery: Battery
    def __init__(self, from_slot: _Optional[int] = ..., battery: _Optional[_Union[Battery, _Mapping]] = ...) -> None: ...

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

class Commitments(_message.Message):
    __slots__ = ("posts", "open")
    POSTS_FIELD_NUMBER: _ClassVar[int]
    OPEN_FIELD_NUMBER: _ClassVar[int]
    posts: int
    open: _containers.RepeatedCompositeFieldContainer[Commitment]
    def __init__(self, posts: _Optional[int] = ..., open: _Optional[_Iterable[_Union[Commitment, _Mapping]]] = ...) -> None: ...

class Dispatch(_message.Message):
    __slots__ = ("first_slot", "end_slot", "call", "usual_export_w", "parts", "metered_export_w")
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    USUAL_EXPORT_W_FIELD_NUMBER: _ClassVar[int]
    PARTS_FIELD_NUMBER: _ClassVar[int]
    METERED_EXPORT_W_FIELD_NUMBER: _ClassVar[int]
    first_slot: int
    end_slot: int
    call: Commitment
    usual_export_w: int
    parts: _containers.RepeatedCompositeFieldContainer[Part]
    metered_export_w: int
    def __init__(self, first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ..., call: _Optional[_Union[Commitment, _Mapping]] = ..., usual_export_w: _Optional[int] = ..., parts: _Optional[_Iterable[_Union[Part, _Mapping]]] = ..., metered_export_w: _Optional[int] = ...) -> None: ...

class Part(_message.Message):
    __slots__ = ("member", "usual_export_w", "asked_w", "up", "down", "own_export_w")
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    USUAL_EXPORT_W_FIELD_NUMBER: _ClassVar[int]
    ASKED_W_FIELD_NUMBER: _ClassVar[int]
    UP_FIELD_NUMBER: _ClassVar[int]
    DOWN_FIELD_NUMBER: _ClassVar[int]
    OWN_EXPORT_W_FIELD_NUMBER: _ClassVar[int]
    member: int
    usual_export_w: int
    asked_w: int
    up: Bid
    down: Bid
    own_export_w: int
    def __init__(self, member: _Optional[int] = ..., usual_export_w: _Optional[int] = ..., asked_w: _Optional[int] = ..., up: _Optional[_Union[Bid, _Mapping]] = ..., down: _Optional[_Union[Bid, _Mapping]] = ..., own_export_w: _Optional[int] = ...) -> None: ...

class PlantBooks(_message.Message):
    __slots__ = ("dispatch", "waiting", "accounts", "standings")
    DISPATCH_FIELD_NUMBER: _ClassVar[int]
    WAITING_FIELD_NUMBER: _ClassVar[int]
    ACCOUNTS_FIELD_NUMBER: _ClassVar[int]
    STANDINGS_FIELD_NUMBER: _ClassVar[int]
    dispatch: Dispatch
    waiting: int
    accounts: _containers.RepeatedCompositeFieldContainer[PlantAccount]
    standings: _containers.RepeatedCompositeFieldContainer[Standing]
    def __init__(self, dispatch: _Optional[_Union[Dispatch, _Mapping]] = ..., waiting: _Optional[int] = ..., accounts: _Optional[_Iterable[_Union[PlantAccount, _Mapping]]] = ..., standings: _Optional[_Iterable[_Union[Standing, _Mapping]]] = ...) -> None: ...

class Standing(_message.Message):
    __slots__ = ("member", "failed", "asked_milliwh", "metered_milliwh", "flex_milliwh")
    MEMBER_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    ASKED_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    METERED_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    FLEX_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    member: int
    failed: bool
    asked_milliwh: int
    metered_milliwh: int
    flex_milliwh: int
    def __init__(self, member: _Optional[int] = ..., failed: bool = ..., asked_milliwh: _Optional[int] = ..., metered_milliwh: _Optional[int] = ..., flex_milliwh: _Optional[int] = ...) -> None: ...

class PlantAccount(_message.Message):
    __slots__ = ("delivered_milliwh", "band_pico", "call_pico")
    DELIVERED_MILLIWH_FIELD_NUMBER: _ClassVar[int]
    BAND_PICO_FIELD_NUMBER: _ClassVar[int]
    CALL_PICO_FIELD_NUMBER: _ClassVar[int]
    delivered_milliwh: int
    band_pico: bytes
    call_pico: bytes
    def __init__(self, delivered_milliwh: _Optional[int] = ..., band_pico: _Optional[bytes] = ..., call_pico: _Optional[bytes] = ...) -> None: ...
