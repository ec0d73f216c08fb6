site_name: pomprs
site_description: Partially observed Markov process models, written in NumPy and run in Rust
strict: true

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - installing.md
  - Tutorial: tutorial.md
  - Models:
      - data.md
      - models.md
      - language.md
      - snippets.md
      - examples.md
  - Methods:
      - choosing.md
      - likelihood.md
      - fitting.md
      - hmm.md
      - bayes.md
      - summaries.md
      - filters.md
      - forecasting.md
      - diagnosing.md
      - plots.md
      - case-studies.md
  - Running:
      - cluster.md
      - archives.md
      - performance.md
      - validation.md
      - limits.md
  - For users of pomp:
      - Every topic: pomp/index.md
      - Porting a model: pomp/porting.md
      - Models: pomp/models.md
      - Distributions: pomp/language.md
      - Filters: pomp/filters.md
      - Maximum likelihood: pomp/likelihood.md
      - Objectives and fits: pomp/fitting.md
      - Chains: pomp/chains.md
      - Probes and spectra: pomp/summaries.md
      - Examples: pomp/examples.md
  - Reference:
      - reference/models.md
      - reference/distributions.md
      - reference/filters.md
      - reference/likelihood.md
      - reference/fitting.md
      - reference/bayes.md
      - reference/summaries.md
      - reference/workhorses.md
      - reference/utilities.md
      - reference/examples.md
      - reference/datasets.md
  - For contributors: architecture.md
