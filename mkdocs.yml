# `make docs` builds the manual into build/site. docs/site_hooks.py adds the generated parts.
site_name: tmasim
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
extra_css: [site.css]
hooks: [docs/site_hooks.py]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: {use_pygments: false}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
nav:
  - index.md
  - tutorial.md
  - How to: [how-to-replay.md, how-to-period.md, how-to-study.md, what-if.md, extending.md]
  - Explanation:
      - answers.md
      - calibration.md
      - trust.md
      - replay.md
      - planner.md
      - flying.md
      - attribution.md
      - descents.md
      - grid-planner.md
      - reference-models.md
      - speed.md
  - Reference:
      - glossary.md
      - data.md
      - airspace.md
      - terrain.md
      - settings.md
      - run-folder.md
      - reports.md
      - kpis.md
      - checker.md
      - periods.md
      - studies.md
      - cluster.md
      - procedures.md
      - flow.md
      - api.md
      - development.md
