"""Counts in sentences."""


def counted(count: int, noun: str) -> str:
    """Such as "1 mode" or "3 modes"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
