# `make docs` copies the manual into build/pages, laid out as it is here, so its links hold in both.
site_name: kaurysohn
docs_dir: build/pages
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
nav:
  - Home: README.md
  - What is this model?: docs/guide/model.md
  - Glossary: docs/glossary.md
  - Guides:
      - docs/guide/paper.md
      - docs/guide/predict.md
      - docs/guide/readable.md
      - docs/guide/simulate.md
      - docs/guide/ship.md
      - examples/README.md
  - Going further:
      - docs/guide/explain.md
      - docs/guide/losses.md
      - docs/guide/monotone.md
      - docs/guide/studies.md
      - docs/guide/choosing.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/config.md
      - docs/reference/python.md
      - docs/reference/tables.md
      - docs/reference/results.md
      - docs/reference/dynamic.md
      - docs/reference/model-file.md
      - docs/reference/export.md
      - docs/reference/method.md
  - The project:
      - docs/benchmarks.md
      - results/paper/README.md
      - datasets/README.md
      - docs/architecture.md
