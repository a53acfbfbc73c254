site_name: hatrix
exclude_docs: "*.py"
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options: {docstring_style: numpy, show_source: false, inherited_members: true}
