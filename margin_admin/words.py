"""Counts and codes as a reader would write them."""

_SPELT = {
    **{word: word.upper() for word in ("etf", "etn", "etp", "uit", "tips", "cns", "mla", "gsd", "mbsd", "nscc")},
    "uetr": "UETR",
    "var": "VaR",
    "mtm": "mark-to-market",
}


def counted(count: int, noun: str, plural: str = "") -> str:
    """Returns a count with its noun: "1 call", "1,200 calls"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def label_of(key: str) -> str:
    """Returns a key as a label: etp_crypto is "ETP crypto"."""
    text = " ".join(_SPELT.get(word, word) for word in key.replace(".", "_").split("_"))
    return text[:1].upper() + text[1:]
