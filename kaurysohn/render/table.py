"""A table of plain text, which the terminal, Markdown, LaTeX and HTML all show."""

import re
from dataclasses import dataclass, field

from kaurysohn.render.text import for_latex, for_markdown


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


def latex_table(table: TextTable) -> str:
    """A float for the package booktabs, whose caption has the title and the notes."""
    cells = ([for_latex(cell) for cell in row] for row in [table.header, *table.rows])
    signed = ([re.sub(r"^-(?=\d)", "$-$", cell) for cell in row] for row in cells)
    header, *rows = (f"    {' & '.join(row)} \\\\" for row in signed)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"  \centering\small",
        f"  \\caption{{{for_latex(' '.join([f'{table.title}.', *table.notes]))}}}",
        f"  \\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"    \toprule",
        header,
        r"    \midrule",
        *rows,
        r"    \bottomrule",
        r"  \end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
