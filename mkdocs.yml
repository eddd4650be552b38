site_name: smdp
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py*"
hooks: [docs/layout.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - index.md
  - getting-started.md
  - Any SMDP:
      - models.md
      - tables.md
      - command-line.md
      - methods.md
      - checking.md
      - mathematics.md
  - Replacement:
      - phm.md
      - phm-options.md
      - phm-method.md
      - records.md
      - replacement-models.md
      - lifetimes.md
      - plugins.md
  - Research:
      - structure.md
      - sweeps.md
      - studies/theorems.md
      - studies/recovery.md
      - studies/queue.md
  - Reference:
      - benchmarks.md
      - limits.md
      - api.md

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
