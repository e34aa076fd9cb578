"""Tables from R, whose header has no name for the column of row names."""

from collections.abc import Collection
from dataclasses import dataclass

from bayesepi._errors import warn
from bayesepi.io.reader import words
from bayesepi.io.reader.cells import Kind, Row, hints


@dataclass
class Punctuation:
    """A text file's separator, and which of its first lines open with a quote."""

    sep: str
    quoted: Collection[int] = ()


def short_of_row_names(
    head: list[Row], kinds: list[list[Kind]], punctuation: Punctuation
) -> int | None:
    """The header, if it has no name for the first column, as R's write.table leaves it.

    Rows are also one cell too long if each holds a stray separator, so it takes more than that.
    """
    data = [i for i, row in enumerate(kinds) if i and (Kind.NUMBER in row or Kind.DATE in row)]
    if not data or Kind.NUMBER in kinds[data[0] - 1]:
        return None
    at = data[0] - 1
    names, below = head[at][1], [head[i][1] for i in data]
    if any(len(cells) != len(names) + 1 for cells in below) or not all(names):
        return None
    if len({cells[0] for cells in below}) < len(below) or not any(cells[-1] for cells in below):
        return None
    first = kinds[at + 1]
    # Under a title, a header such as `date,2019,2020` would pass for the first row.
    if Kind.DATE not in first and (hints(below[0]) or any(Kind.DATE in kinds[i] for i in data)):
        return None
    if first[0] is not Kind.DATE and any(
        kind is Kind.DATE and words.hints_at_date(name)
        for name, kind in zip(names, first[1:], strict=True)
    ):
        return at
    if first[0] is Kind.DATE and (words.hints_at_date(names[0]) or words.hints_at_period(names[0])):
        return None
    if head[at][0] in punctuation.quoted and head[at + 1][0] in punctuation.quoted:
        return at
    if first[0] is Kind.DATE and first[1] is not Kind.TEXT and punctuation.sep in " \t":
        warn(
            f"The header is one name short, as R writes it, so {names[0]!r} was taken for the "
            "second column. If that is wrong, give every column a name.",
            UserWarning,
        )
        return at
    return None
