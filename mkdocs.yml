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
  - docs/guide/choosing.md
  - docs/glossary.md
  - 1. Fit:
      - docs/guide/predict.md
      - docs/guide/few-runs.md
      - docs/guide/formulas.md
      - docs/guide/surfaces.md
      - docs/guide/simulate.md
      - docs/guide/monotone.md
      - docs/guide/long-tables.md
      - docs/guide/paper.md
      - docs/guide/studies.md
  - 2. Read:
      - docs/guide/explain.md
      - docs/guide/readable.md
      - docs/guide/losses.md
  - 3. Decide:
      - docs/guide/recipe.md
      - docs/guide/control.md
  - 4. Ship:
      - docs/guide/ship.md
      - docs/guide/firmware.md
  - examples/README.md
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
      - docs/benchmarks/README.md
      - docs/benchmarks/accuracy.md
      - docs/benchmarks/uncertainty.md
      - docs/benchmarks/few-rows.md
      - docs/benchmarks/compact.md
      - docs/benchmarks/formulas.md
      - docs/benchmarks/dynamic.md
      - docs/benchmarks/speed.md
      - docs/benchmarks/long-tables.md
      - docs/benchmarks/ablation.md
      - docs/benchmarks/data.md
      - datasets/README.md
  - docs/architecture.md
