"""Keeping text from being taken for a formula in a spreadsheet."""


def as_text(text: str) -> str:
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text
