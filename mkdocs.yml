# `make docs` builds the manual into site/.
site_name: setap
strict: true
# The pages then also open from disk, without a web server.
use_directory_urls: false
theme:
  name: readthedocs
  # The theme would load highlight.js from the network.
  highlightjs: false
  prev_next_buttons_location: none
extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - How-to guides:
      - correcting.md
      - time-series.md
      - applying.md
      - added-terms.md
      - downloads.md
      - operations.md
      - reproducing.md
  - Reference:
      - commands.md
      - inputs.md
      - terrain.md
      - stack.md
      - format.md
      - python.md
      - glossary.md
  - Background:
      - algorithms.md
      - accuracy.md
      - performance.md
      - architecture.md
