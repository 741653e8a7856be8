site_name: pyfreq
site_description: Unit commitment that keeps every bus inside its frequency limits
use_directory_urls: false
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify
        kwds: {case: lower}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true

extra_javascript:
  - https://cdn.jsdelivr.net/gh/mathjax/MathJax@3.2.2/es5/tex-mml-chtml.js

nav:
  - index.md
  - tutorial.md
  - Bring your data:
      - cases.md
      - case-format.md
      - rules.md
      - psse.md
      - pypsa.md
      - sienna-data.md
  - Use it:
      - assess.md
      - explain.md
      - line-outages.md
      - real-time.md
      - report.md
      - prices.md
      - run-folder.md
      - studies.md
      - storage-planning.md
      - python.md
      - sienna.md
      - troubleshooting.md
  - Formulation:
      - commitment.md
      - frequency-model.md
      - security.md
      - cuts.md
      - published-methods.md
  - Evidence:
      - validation.md
      - real-systems.md
      - replication.md
      - performance.md
  - Reference:
      - reference/command-line.md
      - reference/python.md
      - reference/case-tables.md
      - glossary.md
