site_name: simsat
theme: readthedocs
use_directory_urls: false # so that the site also opens from a folder

markdown_extensions:
  - pymdownx.highlight: {use_pygments: false}
  - pymdownx.superfences: {relaxed_headers: true} # a fence may say `python sketch`

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: true
            members_order: source
            separate_signature: true
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false}
            merge_init_into_class: true
            unwrap_annotated: true
            filters: ["!^_"]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - install.md
  - tutorial.md
  - choosing.md
  - Guides:
      - guides/real-place.md
      - guides/handover-study.md
      - guides/coverage.md
      - guides/long-run.md
      - guides/dataset.md
      - guides/link-level.md
      - guides/fitting.md
      - guides/emulator.md
      - guides/own-policy.md
      - guides/quadriga.md
  - Model:
      - model/geometry.md
      - model/channel.md
      - model/blockage.md
      - model/maps.md
      - model/3gpp.md
      - model/antennas.md
      - model/atmosphere.md
      - model/link-budget.md
      - model/handover.md
      - model/service.md
      - model/networks.md
  - Validation:
      - validation/overview.md
      - validation/channel-validation.md
      - validation/places.md
      - validation/paper.md
      - validation/fitting.md
      - validation/calibration.md
      - validation/performance.md
  - Reference:
      - reference/scenario.md
      - reference/tables.md
      - reference/commands.md
      - reference/library.md
      - reference/policies.md
      - reference/input-files.md
      - reference/long-runs.md
      - reference/statistics.md
      - reference/report.md
      - reference/fitting.md
      - reference/exports.md
  - glossary.md
  - upgrade.md
  - architecture.md
