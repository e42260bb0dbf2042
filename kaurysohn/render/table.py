"""A table of plain text, which the terminal, Markdown and HTML all show."""

from dataclasses import dataclass, field

from kaurysohn.render.text import for_markdown


@dataclass(frozen=True)
class TextTable:
    """A row whose first cell is empty continues the row above."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def without_empty_columns(self) -> "TextTable":
        used = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        header, *rows = ([row[i] for i in used] for row in [self.header, *self.rows])
        return TextTable(self.title, header, rows, self.notes)


def markdown_table(table: TextTable) -> list[str]:
    lines = [table.header, ["---"] * len(table.header), *table.rows]
    rows = [f"| {' | '.join(map(for_markdown, line))} |" for line in lines]
    return [*rows, "", *(f"- {for_markdown(note)}" for note in table.notes), ""]
