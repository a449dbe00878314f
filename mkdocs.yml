# The manual as a searchable site: `make docs` writes it to build/site/.
site_name: srbmodel
site_description: The sex ratio at birth, missing girls and child mortality by sex
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [docs/site_links.py]
exclude_docs: |
  *.py
  __pycache__/
  examples/README.md
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
plugins: [search, offline]
extra:
  polyfills: [iframe-worker.js]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
      # Anchors as a repository's own pages have them.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - index.md
  - Tasks:
      - look-up.md
      - estimate.md
      - provinces.md
      - districts.md
      - child-deaths.md
      - survey.md
      - account.md
      - profile.md
      - variants.md
      - checks.md
      - glossary.md
  - Using the results:
      - results.md
      - figures.md
      - handover.md
  - Your data:
      - files.md
      - classical.md
  - Models:
      - births-model.md
      - mortality-model.md
      - data.md
  - Evidence:
      - births-results.md
      - mortality-results.md
      - validation.md
      - calibration.md
      - speed.md
  - Reference:
      - fitting.md
      - reference.md
      - architecture.md
