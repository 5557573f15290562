site_name: jaxarray
use_directory_urls: false
hooks: [scripts/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., solvers]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            docstring_section_style: list
nav:
  - index.md
  - Tutorials:
      - getting-started.md
      - tutorials/first-panel.md
      - tutorials/large-layout.md
      - tutorials/gradients.md
  - How to: [python.md, beams.md, scans.md, real-arrays.md, layouts.md, research.md, scale.md, gallery.md]
  - Reference: [spec.md, combining.md, conventions.md, files.md, reference.md, upgrading.md]
  - Explanation: [methods.md, performance.md, results.md, tables.md, architecture.md]
