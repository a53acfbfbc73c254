site_name: hatrix
nav:
  - index.md
  - Data: [data.md, chunks.md]
  - Models: [linear.md, gls.md, glm.md, robust.md, shrinkage.md, survival.md, nonlinear.md, smoothers.md]
  - Analysis: [diagnostics.md, selection.md, resampling.md, many.md, saving.md]
  - About: [migrating.md, accuracy.md, performance.md, limits.md, architecture.md]
  - reference.md
exclude_docs: "*.py"
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            extensions: [docs/members.py]
            filters: ["!^_"]
            inherited_members: true
            show_source: false
