"""Finds where a device keeps each model, and reads one."""

import struct
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from pvedge.sources.sunspec.link import Busy, NoAnswer, Refused
from pvedge.sources.sunspec.models import Model, decode, definition, group_size, is_published, scale_factors

BASE_ADDRESSES = (40_000, 50_000, 0)
END_ID = 0xFFFF
FIRST_VENDOR_ID = 64_000
MAX_MODELS = 100
MAX_REQUEST = 125  # registers; Modbus allows no more
MAX_SIZE = 2000  # registers of one model; the largest combiners have about 500
SLOW_SCAN_S = 1.0  # between requests; SolarEdge drops those that come faster

Read = Callable[[int, int], bytes]  # address and count; raises NoAnswer


@dataclass(frozen=True, slots=True)
class Place:
    model_id: int
    address: int
    size: int  # in registers, with the ID and the length


def scan(read: Read) -> tuple[list[Place], Read, bool]:
    """The models in order, `read` at the pace that found them, and whether the list's end was seen.

    Raises NoAnswer.
    """
    first = _first_address(read)
    places, is_whole = _follow(read, first)
    if is_whole:
        return places, read, True

    def read_slowly(address: int, count: int) -> bytes:
        time.sleep(SLOW_SCAN_S)
        return read(address, count)

    slow_places, is_whole = _follow(read_slowly, first, is_last_try=True)
    return (
        (slow_places, read_slowly, is_whole) if len(slow_places) > len(places) else (places, read, is_whole)
    )


def _first_address(read: Read) -> int:
    why = "no SunSpec marker"
    for base in BASE_ADDRESSES:
        try:
            if read(base, 2) == b"SunS":
                return base + 2
        except Refused as refusal:
            why = str(refusal)
    raise NoAnswer(f"{why}; check that SunSpec is switched on, and the unit (SMA's is often 126)")


def _header(read: Read, address: int) -> Place | None:
    """None unless a model, or the end marker, is there."""
    if address + 2 > 0x10000:
        return None
    try:
        model_id, length = struct.unpack(">HH", read(address, 2))
    except Busy:
        raise
    except Refused:
        return None
    if model_id == END_ID:  # which is also how an unused register reads, so the length must tell
        return Place(END_ID, address, 0) if length == 0 else None
    is_model = model_id >= FIRST_VENDOR_ID or is_published(model_id) or (model_id and 0 < length < MAX_SIZE)
    return Place(model_id, address, length + 2) if is_model else None


def _follow(read: Read, address: int, is_last_try: bool = False) -> tuple[list[Place], bool]:
    """The models from `address` on, and whether the end marker was reached."""
    places: list[Place] = []
    try:
        place = _header(read, address)
        while place and place.model_id != END_ID and len(places) < MAX_MODELS:
            places.append(place)
            following = _header(read, place.address + place.size)
            if not _is_known(following) and (mended := _with_published_size(place)):
                after_mended = _header(read, mended.address + mended.size)
                if _is_known(after_mended):
                    places[-1], following = mended, after_mended
            place = following
    except Busy:
        if is_last_try:  # the models so far would pass for all
            raise
        return places, False
    except NoAnswer:
        return places, False
    return places, place is not None


def _is_known(place: Place | None) -> bool:
    return place is not None and (place.model_id == END_ID or is_published(place.model_id))


def _with_published_size(place: Place) -> Place | None:
    """For a model whose stated length leads nowhere."""
    if not is_published(place.model_id):
        return None
    model = definition(place.model_id)
    if model.repeated or model.fixed_size == place.size:
        return None
    return Place(place.model_id, place.address, model.fixed_size)


def read_model(read: Read, place: Place) -> Model:
    """Raises Refused if only this model is lost, and NoAnswer if the device must be scanned again."""
    model_id, address = place.model_id, place.address
    model = definition(model_id)
    size = min(
        place.size, MAX_SIZE if model.repeated else min(model.fixed_size, MAX_REQUEST), 0x10000 - address
    )
    # One request if it fits, since a scale factor may change between two.
    data = read(address, size if size <= MAX_REQUEST else model.fixed_size)
    if int.from_bytes(data[:2]) != model_id:
        raise NoAnswer("its models have moved")
    if size > MAX_REQUEST:
        group = group_size(model_id, size, data)
        step = MAX_REQUEST // group * group or MAX_REQUEST  # whole groups, so that no value is split
        for start, end in pairwise([*range(model.fixed_size, size, step), size]):
            data += read(address + start, end - start)
        if scale_factors(model_id, read(address, model.fixed_size)) != scale_factors(model_id, data):
            raise Refused("its scale factors changed while it was read")
    return decode(model_id, data)
