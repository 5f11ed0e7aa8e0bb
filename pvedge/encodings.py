"""Which encoding a user's file has."""

from charset_normalizer import from_bytes

UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def encoding_of(data: bytes, code_page: str = "utf_8") -> str:
    """One of Unicode's, or else `code_page`. A table has too few words to tell code pages apart."""
    # The usual threshold takes rows of numbers and signs for no text at all.
    best = from_bytes(
        data, cp_isolation=[*UNICODE, code_page], threshold=10, preemptive_behaviour=False
    ).best()
    return (best.encoding if best else code_page).replace("utf_8", "utf_8_sig")
