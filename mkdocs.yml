# `make docs` builds the site. docs/hooks.py adds the README as its home page, and fills the two reference pages.
site_name: eegkit
site_description: Clean and inspect EEG recordings of any size
site_dir: build/site
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false # It would come from a CDN.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_style: null
            filters: ["!^_", "!^model_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - First steps: [install.md, quickstart.md, usage.md, migrating.md]
  - Files: [formats.md, exporting.md, store.md, batches.md]
  - EEG-fMRI:
      - Gradient artifact: gradient.md
      - Heartbeats: heartbeats.md
      - Ballistocardiogram (BCG): pulse.md
      - Motion and vibration: vibration.md
      - fMRI regressors: regressors.md
  - Other cleaning:
      - filters.md
      - bad-stretches.md
      - reference.md
      - eyes.md
      - ICA: ica.md
      - Short artifacts: transients.md
      - separation.md
  - Checking a result: [report.md, viewer.md, review.md, audit.md]
  - Analysis: [analysis.md, trends.md]
  - Look-up: [methods.md, parameters.md, api.md, bibliography.md, benchmarks.md]
  - Extending: [plugins.md, architecture.md]
