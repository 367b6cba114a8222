site_name: eb_jax
site_description: Demand forecasts, purchase lists and stock plans by empirical Bayes, on JAX
strict: true
use_directory_urls: false # so that the pages open from a folder, with no server
exclude_docs: |
  theme/*.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the default fonts come from the web
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra:
  generator: false
extra_css: [theme/manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/docstrings.py]
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_", "!^(unchecked|replace|of)$"] # private names, and the plumbing of records
            heading_level: 3
            inherited_members: true
            line_length: 88
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - index.md
  - install.md
  - For planners:
      - planning/tutorial.md
      - planning/ordering.md
      - planning/stock-plans.md
      - planning/forecasts.md
      - planning/backtests.md
  - For Python users:
      - python/frames.md
      - python/histories.md
      - python/totals.md
      - python/groups.md
      - python/jax.md
  - For researchers:
      - research/methods.md
      - research/mathematics.md
      - research/attributes.md
      - research/bayes.md
      - research/history.md
      - research/ordering.md
      - research/paper.md
      - research/sweeps.md
      - research/data.md
  - Reference:
      - reference/cli.md
      - reference/files.md
      - reference/api.md
      - reference/saved-fits.md
      - reference/performance.md
      - reference/architecture.md
      - reference/glossary.md
      - reference/upgrading.md
