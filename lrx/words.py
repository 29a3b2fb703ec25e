"""Counts in sentences."""


def counted(count: int, noun: str) -> str:
    """The count with its noun, such as "1 mode" or "3,000 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
