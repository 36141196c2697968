# The manual as a web site: `make docs` builds it into site/. It loads nothing from the network.
site_name: stjax
site_description: Forecast a city's traffic and crowd flows with JAX
use_directory_urls: false # so that site/index.html opens straight from the disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - quick-start.md
  - Forecast your data:
      - own-data.md
      - cleaning.md
      - forecasts.md
      - questions.md
      - seasons.md
      - calendars.md
      - backtest.md
      - runs.md
  - Go live:
      - serving.md
      - alerts.md
  - Do research:
      - training.md
      - reproducing.md
      - comparing.md
      - extending.md
      - sweeps.md
      - devices.md
  - Understand:
      - architecture.md
      - glossary.md
      - analog.md
      - models.md
      - seasonal-mixer.md
      - baselines.md
      - scores.md
  - Look up:
      - API reference: api.md
      - config.md
      - reading-rules.md
      - http-api.md
      - datasets.md
      - stored-formats.md
  - Measurements:
      - results.md
      - speed.md
