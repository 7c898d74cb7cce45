site_name: hmmcr
site_description: Hidden-Markov capture-recapture for photo-identification catalogues
use_directory_urls: false # so that the built site can be read from a folder, with no server
exclude_docs: /tools/

theme:
  name: material
  font: false # the default fonts come from the network
  features: [navigation.tabs, navigation.footer, toc.integrate]
extra_css: [site.css]
hooks: [docs/tools/site_hooks.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - The manual: index.md
      - Installing: installing.md
  - Learn:
      - learn/first-analysis.md
      - learn/new-variant.md
      - learn/one-whale.md
      - learn/two-populations.md
      - North Atlantic right whales: learn/north-atlantic.md
  - How do I:
      - how/fitting.md
      - Field designs: how/field-designs.md
      - how/choosing.md
      - how/posteriors.md
      - how/reports.md
      - how/studies.md
      - how/warnings.md
  - Methods:
      - methods/likelihoods.md
      - methods/uncertainty.md
      - methods/testing.md
      - methods/bayesian.md
      - methods/right-whales.md
      - methods/gray-whales.md
      - methods/validation.md
      - methods/speed.md
      - methods/glossary.md
  - Reference:
      - reference/commands.md
      - reference/python-functions.md
      - reference/python-classes.md
      - reference/python-plots.md
      - reference/language.md
      - reference/files.md
      - reference/results.md
      - architecture.md
