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
    """The models in order, the reader that found them, and whether the end marker was reached.

    An incomplete scan is repeated slowly. Raises NoAnswer.
    """
    first = _first_address(read)
    places, is_complete = _walk(read, first)
    if is_complete:
        return places, read, True

    def read_slowly(address: int, count: int) -> bytes:
        time.sleep(SLOW_SCAN_S)
        return read(address, count)

    slow_places, is_complete = _walk(read_slowly, first, is_last_try=True)
    if len(slow_places) > len(places):
        return slow_places, read_slowly, is_complete
    return places, read, is_complete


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
    if model_id == END_ID:  # an unused register reads as 0xFFFF too, but its length is then not 0
        return Place(END_ID, address, 0) if length == 0 else None
    is_model = model_id >= FIRST_VENDOR_ID or is_published(model_id) or (model_id and 0 < length < MAX_SIZE)
    return Place(model_id, address, length + 2) if is_model else None


def _walk(read: Read, address: int, is_last_try: bool = False) -> tuple[list[Place], bool]:
    """The models from `address` on, and whether the end marker was reached."""
    places: list[Place] = []
    try:
        place = _header(read, address)
        while place and place.model_id != END_ID and len(places) < MAX_MODELS:
            places.append(place)
            following = _header(read, place.address + place.size)
            if not _is_known(following) and (resized := _with_published_size(place)):
                after_resized = _header(read, resized.address + resized.size)
                if _is_known(after_resized):
                    places[-1], following = resized, after_resized
            place = following
    except Busy:
        if is_last_try:  # or the models found so far would be taken for the whole list
            raise
        return places, False
    except NoAnswer:
        return places, False
    return places, place is not None


def _is_known(place: Place | None) -> bool:
    return place is not None and (place.model_id == END_ID or is_published(place.model_id))


def _with_published_size(place: Place) -> Place | None:
    """The model with its published size, to try when no model follows at its stated length."""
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
    largest = MAX_SIZE if model.repeated else min(model.fixed_size, MAX_REQUEST)
    size = min(place.size, largest, 0x10000 - address)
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
