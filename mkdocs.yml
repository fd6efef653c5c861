site_name: qbandits
site_description: Find the arm with the best quantile, with a guarantee.
strict: true
use_directory_urls: false # so that site/index.html can be opened without a server
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the web
  navigation_depth: 2
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }
# The hook makes the first page and the navigation from the README, and writes the reference.
hooks: [scripts/docs_hook.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_options: { warn_missing_types: false }
            extensions: [scripts/docs_hook.py]
            filters: ["!^_"]
            inherited_members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
