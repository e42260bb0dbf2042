"""The ways in which one line of text can list names, whatever parts the cells of its table."""

import re
from collections.abc import Iterator

# A comment's mark, and a label such as `Data:`, `VARIABLES =` or `~A`.
_LEAD = re.compile(r"\s*(?:(?:[#%!]+|//)\s*)?(?:~\S*\s|[^\s:=\"]+(?::\s|\s+=|=(?=\s*\")))?")
_QUOTED_OR_BARE = re.compile(r"""\"([^"]*)"|'([^']*)'(?![^\s,])|([^\s,]+(?:,[^\s,"]+)*)""")
_WITH_A_UNIT = re.compile(r"\S+(?: ?[(\[][^)\]]*[)\]])?")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_PUNCTUATION = re.compile(r"\s*[,;|]\s*")


def without_lead(text: str) -> str:
    """With spaces in its place, so that the names stay over their columns."""
    return _LEAD.sub(lambda lead: " " * len(lead[0]), text, count=1)


def name_lists(text: str) -> Iterator[tuple[list[str], bool]]:
    """Each reading of the line, and whether more than single spaces part its names."""
    text = without_lead(text).strip()
    gaps = _WIDE_GAP.split(text)
    yield ["".join(groups) for groups in _QUOTED_OR_BARE.findall(text)], text.endswith(('"', "'"))
    yield [name.rstrip(",") for name in _WITH_A_UNIT.findall(text)], text.endswith((")", "]"))
    yield gaps, len(gaps) > 1
    yield _PUNCTUATION.split(text), True
