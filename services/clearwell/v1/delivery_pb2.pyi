from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Stamp(_message.Message):
    __slots__ = ("epoch", "sequence", "oldest", "layout")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    OLDEST_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    sequence: int
    oldest: int
    layout: int
    def __init__(self, epoch: _Optional[int] = ..., sequence: _Optional[int] = ..., oldest: _Optional[int] = ..., layout: _Optional[int] = ...) -> None: ...

class Stamped(_message.Message):
    __slots__ = ("stamp",)
    STAMP_FIELD_NUMBER: _ClassVar[int]
    stamp: Stamp
    def __init__(self, stamp: _Optional[_Union[Stamp, _Mapping]] = ...) -> None: ...

class Receipts(_message.Message):
    __slots__ = ("shard", "shards", "idle", "receipts")
    SHARD_FIELD_NUMBER: _ClassVar[int]
    SHARDS_FIELD_NUMBER: _ClassVar[int]
    IDLE_FIELD_NUMBER: _ClassVar[int]
    RECEIPTS_FIELD_NUMBER: _ClassVar[int]
    shard: int
    shards: int
    idle: bool
    receipts: _containers.RepeatedCompositeFieldContainer[Receipt]
    def __init__(self, shard: _Optional[int] = ..., shards: _Optional[int] = ..., idle: _Optional[bool] = ..., receipts: _Optional[_Iterable[_Union[Receipt, _Mapping]]] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("subject", "kind", "epoch", "sequence", "gap")
    SUBJECT_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    GAP_FIELD_NUMBER: _ClassVar[int]
    subject: str
    kind: str
    epoch: int
    sequence: int
    gap: bool
    def __init__(self, subject: _Optional[str] = ..., kind: _Optional[str] = ..., epoch: _Optional[int] = ..., sequence: _Optional[int] = ..., gap: _Optional[bool] = ...) -> None: ...

class Fragment(_message.Message):
    __slots__ = ("message", "index", "count", "content")
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    message: int
    index: int
    count: int
    content: bytes
    def __init__(self, message: _Optional[int] = ..., index: _Optional[int] = ..., count: _Optional[int] = ..., content: _Optional[bytes] = ...) -> None: ...
