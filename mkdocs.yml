site_name: Bellroute
site_description: Run, measure and size entanglement-assisted load balancing
# Pages are plain files, so the manual opens from disk with no server.
use_directory_urls: false
exclude_docs: /scripts/
not_in_nav: /source/
hooks: [docs/scripts/hooks.py]

nav:
  - Quick start: index.md
  - Choose a policy:
      - Get advice from a log: advice.md
      - Read a request log: traces.md
      - Describe a workload: options.md
      - Describe your fleet: fleets.md
      - Compare and write policies: policies.md
  - Run a study:
      - Simulate: simulation.md
      - Trade wait for throughput: frontier.md
      - Find where pairs win: regimes.md
      - Sweep a grid: sweep.md
      - Work in a notebook: notebook.md
      - Size a link: links.md
      - Solve your own game: games.md
      - Certify an experiment: laboratory.md
  - Run a stack:
      - Benchmark: benchmarking.md
      - Watch in the console: console.md
      - Send requests: api.md
      - Put nginx or HAProxy in front: proxy.md
      - Serve real work: real-work.md
      - Connect a device: hardware.md
      - Operate: operations.md
      - Use Docker: docker.md
  - Background:
      - Architecture: architecture.md
      - Mathematics: mathematics.md
      - Entanglement in a fleet: fleet-entanglement.md
      - The link model: link-model.md
      - What emulation shows: emulation.md
      - The paper, recomputed: paper.md
      - Performance: performance.md
  - Reference:
      - Commands: commands.md
      - Python: python.md
      - HTTP: http.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors, so that one link works there and here.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [core, loadgen]
          options:
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
