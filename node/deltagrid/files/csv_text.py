"""Text that is safe to open in a spreadsheet."""

__all__ = ["text_cell"]

_FORMULA_PREFIXES = ("=", "+", "-", "@")


def text_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    This is for names and other users' text, not for numbers. Quoting is left to the CSV writer.
    """
    # Some spreadsheets trim a cell before they look at its first character.
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_PREFIXES):
        return "'" + text
    return text
