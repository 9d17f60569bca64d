"""The memory of a search for breaks, which grows with the square of their number."""

from tvjax.data.limits import check_memory

_TILE = 128  # the search lists the pairs of its tiles, which have at most this many rows


def check_search(rows: int, shortest: int, max_breaks: int, per_row: int, draws: int) -> None:
    """Refuse a search that holds `per_row` numbers for each row, and `draws` of its null."""
    tiles = rows // min(shortest, _TILE) if max_breaks > 1 else 0
    cells = rows * (per_row + 4 * max_breaks) + 4 * tiles**2 + 6 * draws * max_breaks
    remedy = "Use a smaller max_breaks, a larger trim, or fewer rows or draws"
    check_memory(8 * cells, "This search for breaks", remedy)
