title: Spatial Confounding
author: The spconfound-lit developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, _build, output, dist, tests, .github, .binder, "**.ipynb_checkpoints", ".*_cache"]

execute:
  execute_notebooks: cache  # which `make book` empties, and then fills on all cores
  run_in_temp: true  # as a downloaded chapter runs, with none of the repository's files
  timeout: 600
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath, substitution]

bibtex_bibfiles: [nbs/reference/references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_proof
    - sphinx-mathjax-offline
  local_extensions:
    core_course: nbs/_ext
    hide_directives: nbs/_ext
    one_page: nbs/_ext
    repository: nbs/_ext
    searching: nbs/_ext
  config:
    bibtex_reference_style: author_year
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_rtype: false
    napoleon_use_ivar: true
    napoleon_use_param: false  # so that parameters with one description are listed together
    default_role: code
    nb_execution_show_tb: true
    html_static_path: [nbs/_static]
    html_css_files: [book.css, explorers.css]
    html_js_files: [theory.js, explorers.js, drawing.js]
    copybutton_prompt_text: '>>> |\.\.\. '  # so that an example is copied without prompts or output
    copybutton_prompt_is_regexp: true
    html_theme_options:
      navbar_persistent: []
      show_navbar_depth: 0  # the sidebar opens only the part that is being read
      use_download_button: true
