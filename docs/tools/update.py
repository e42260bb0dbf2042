"""Rewrites the manual's outputs, pictures and generated reference. `make manual` runs it."""

import tempfile
from pathlib import Path

import pictures
from reference import generated
from transcripts import PAGES, ROOT, with_real_output

from kaurysohn.support import atomic


def main() -> None:
    with tempfile.TemporaryDirectory() as folders:
        for page in PAGES:
            text = generated(page.name, page.read_text(encoding="utf-8"))
            if "```console" in text:
                text = with_real_output(text, Path(folders, page.stem))
            atomic.write_text(page, text)
        pictures.draw_all(Path(folders), ROOT / "docs" / "images")


if __name__ == "__main__":
    main()
