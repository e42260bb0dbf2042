# `make docs` copies the pages to build/pages as they lie in the repository, so the same links
# work on GitHub and on the site.
site_name: kaurysohn
docs_dir: build/pages
site_dir: build/site
strict: true
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's anchors.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: README.md
  - docs/guide/model.md
  - docs/glossary.md
  - Guides:
      - docs/guide/paper.md
      - docs/guide/predict.md
      - docs/guide/few-runs.md
      - docs/guide/readable.md
      - docs/guide/formulas.md
      - docs/guide/surfaces.md
      - docs/guide/recipe.md
      - docs/guide/simulate.md
      - docs/guide/control.md
      - docs/guide/ship.md
      - docs/guide/firmware.md
      - examples/README.md
  - Going further:
      - docs/guide/explain.md
      - docs/guide/losses.md
      - docs/guide/monotone.md
      - docs/guide/long-tables.md
      - docs/guide/studies.md
      - docs/guide/choosing.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/config.md
      - docs/reference/python.md
      - docs/reference/tables.md
      - docs/reference/results.md
      - docs/reference/formulas.md
      - docs/reference/decisions.md
      - docs/reference/dynamic.md
      - docs/reference/model-file.md
      - docs/reference/export.md
      - docs/reference/method.md
  - Evidence:
      - The paper's figures: results/paper/README.md
      - docs/benchmarks.md
      - datasets/README.md
  - docs/architecture.md
