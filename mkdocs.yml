site_name: mdfem
theme: readthedocs
use_directory_urls: false  # so that site/index.html works without a server
exclude_docs: |
  *.py
  __pycache__
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - installation.md
  - model.md
  - method.md
  - case-files.md
  - mechanisms.md
  - chemistry.md
  - own-model.md
  - meshes.md
  - data.md
  - anatomy.md
  - following.md
  - running.md
  - results.md
  - wave.md
  - python.md
  - fenicsx.md
  - validation.md
  - performance.md
  - troubleshooting.md
  - architecture.md
