site_name: tvjax
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/docstrings.py]
            docstring_style: null
            heading_level: 2
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
nav:
  - Which estimator?: index.md
  - Using tvjax:
      - reading.md
      - command-line.md
      - conventions.md
      - results.md
      - equivalents.md
      - datasets.md
  - Regression and GMM:
      - gmm.md
      - models.md
      - panel.md
      - parameter-paths.md
  - Impulse responses:
      - svar.md
      - projections.md
      - gaussian-basis.md
      - svar-lp.md
      - nongaussian.md
      - signs.md
      - varma.md
      - choosing-responses.md
  - Instability:
      - breaks.md
      - dsup.md
      - information.md
  - Forecasting:
      - bvar.md
      - samplers.md
      - forecasting-models.md
      - backtest.md
  - Computing:
      - jax.md
      - monte-carlo.md
      - checkpoints.md
      - clusters.md
      - files.md
  - Evidence:
      - coverage.md
      - replication.md
      - departures.md
      - g7-study.md
      - speed.md
  - Reference:
      - reference.md
      - api.md
      - architecture.md
