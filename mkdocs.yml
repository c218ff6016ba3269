site_name: tomo-hpc
site_description: Depth velocity models from seismic reflection data
site_dir: build/site
use_directory_urls: false  # so that the pages also open from the disk
strict: true
hooks: [scripts/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # nothing comes from the network
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - gallery.md
  - How-to guides:
      - installing.md
      - inputs.md
      - build.md
      - flows.md
      - choosing.md
      - clusters.md
      - python.md
      - troubleshooting.md
      - contributing.md
  - Methods:
      - prestack.md
      - geometry.md
      - near-surface.md
      - stack-tomography.md
      - migration.md
      - rmo-tomography.md
      - anisotropy.md
      - local-tomography.md
      - semblance-tomography.md
      - uncertainty.md
      - solver.md
      - papers.md
  - Reference:
      - options.md
      - formats.md
      - results.md
      - performance.md
      - architecture.md
      - glossary.md
      - references.md
