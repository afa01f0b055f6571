site_name: jaxbeam
site_description: Record with any microphone array; listen with any microphone, anywhere in it.
strict: true
use_directory_urls: false # so that the site also opens from a folder
exclude_docs: "*.py*"
hooks: [docs/hooks.py]
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3, slugify: !!python/name:markdown.extensions.toc.slugify_unicode "" }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            heading_level: 3
            members: false
            separate_signature: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - tutorial.md
  - Jobs:
      - beams.md
      - talkers.md
      - rendering.md
      - locating.md
      - mapping.md
      - checking.md
      - calibration.md
      - live.md
      - live-talkers.md
      - design.md
      - training.md
  - Background:
      - method.md
      - paper.md
      - performance.md
  - Reference:
      - commands.md
      - array-files.md
      - conventions.md
      - reference.md
      - architecture.md
      - changelog.md
