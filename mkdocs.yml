site_name: xeddy
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Quick start: index.md
  - Input: input.md
  - Statistics: statistics.md
  - Following eddies: following.md
  - Inside an eddy, and below it: inside.md
  - Verifying a model or a forecast: verification.md
  - Results and their format: results.md
  - Criteria: criteria.md
  - Satellite tracks: tracks.md
  - Floes and drifters: floes.md
  - Theory: theory.md
  - Scaling: scaling.md
  - Validation and benchmarks: validation.md
  - Limits: limits.md
  - API: api.md
  - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
