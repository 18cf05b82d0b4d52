"""Text that stays text when a spreadsheet opens our CSV files."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def text_cell(value: str) -> str:
    """The text, behind an apostrophe if a spreadsheet might run it. Not for numbers."""
    # Some spreadsheets drop leading blanks before they look for a formula.
    if value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
