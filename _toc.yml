format: jb-book
root: nbs/index
parts:
  - caption: For a class
    chapters:
      - file: nbs/course
  - caption: What is spatial confounding?
    numbered: 1
    chapters:
      - file: nbs/start/sign_change
      - file: nbs/start/confounding
      - file: nbs/space/graph
      - file: nbs/space/laplacian
      - file: nbs/space/precision
      - file: nbs/start/posterior
      - file: nbs/start/counts
      - file: nbs/start/the_sum
  - caption: What does a spatial effect do to precision?
    numbered: 1
    chapters:
      - file: nbs/variance/inflation
      - file: nbs/variance/efficiency
      - file: nbs/baseline/rsr
      - file: nbs/variance/outcomes
  - caption: When is a spatial model unnecessary?
    numbered: 1
    chapters:
      - file: nbs/multilevel/expansion
      - file: nbs/multilevel/replication
      - file: nbs/multilevel/unbalanced
  - caption: Can an unmeasured confounder be identified?
    numbered: 1
    chapters:
      - file: nbs/affine/bias
      - file: nbs/affine/joint
      - file: nbs/affine/ring
      - file: nbs/affine/identification
  - caption: At which scale is the confounding?
    numbered: 1
    chapters:
      - file: nbs/spectral/bias
      - file: nbs/spectral/plus
      - file: nbs/spectral/identification
      - file: nbs/spectral/application
  - caption: What changes at points?
    numbered: 1
    chapters:
      - file: nbs/field/covariance
      - file: nbs/field/matern
      - file: nbs/field/joint
      - file: nbs/field/prior
      - file: nbs/field/counts
  - caption: What else can be done?
    numbered: 1
    chapters:
      - file: nbs/adjustment/sweep
      - file: nbs/adjustment/dsr
      - file: nbs/adjustment/ecar
      - file: nbs/adjustment/fading
      - file: nbs/adjustment/guarantee
  - caption: What should you do with your own data?
    numbered: 1
    chapters:
      - file: nbs/practice/theory
      - file: nbs/practice/study
      - file: nbs/practice/weights
      - file: nbs/practice/years
      - file: nbs/practice/quick
      - file: nbs/practice/diseases
      - file: nbs/practice/own_data
      - file: nbs/practice/robust
      - file: nbs/practice/bounds
      - file: nbs/practice/sensitivity
      - file: nbs/practice/effects
      - file: nbs/practice/curve
      - file: nbs/practice/treatments
      - file: nbs/practice/whole
  - caption: Appendices. The studies behind the course
    numbered: 1
    chapters:
      - file: nbs/variance/study
      - file: nbs/multilevel/study
      - file: nbs/affine/study
      - file: nbs/affine/supermarkets
      - file: nbs/spectral/study
      - file: nbs/field/study
      - file: nbs/practice/evidence
  - caption: Reference
    chapters:
      - file: nbs/reference/glossary
      - file: nbs/reference/notation
      - file: nbs/reference/library
        sections:
          - file: nbs/reference/running
          - file: nbs/reference/methods
          - file: nbs/reference/api
          - file: nbs/practice/command
          - file: nbs/practice/troubleshooting
          - file: nbs/reference/from_r
          - file: nbs/reference/benchmarks
          - file: nbs/reference/contributing
      - file: nbs/reference/sources
        sections:
          - file: nbs/reference/history
          - file: nbs/reference/papers
          - file: nbs/reference/theorems
          - file: nbs/reference/corrections
          - file: nbs/reference/bibliography
  - caption: The second volume
    chapters:
      - file: nbs/machinery
        sections:
          - file: nbs/core/index
            sections:
              - file: nbs/core/errors
              - file: nbs/core/style
          - file: nbs/linalg/index
            sections:
              - file: nbs/linalg/supernodal
              - file: nbs/linalg/cholesky
              - file: nbs/linalg/incomplete
              - file: nbs/linalg/interpolation
              - file: nbs/linalg/field
              - file: nbs/linalg/regression
          - file: nbs/io/index
            sections:
              - file: nbs/io/files
              - file: nbs/io/cells
              - file: nbs/io/layout
              - file: nbs/io/formats
              - file: nbs/io/read_table
              - file: nbs/io/netcdf
          - file: nbs/space/index
            sections:
              - file: nbs/space/ids
              - file: nbs/space/polygons
              - file: nbs/space/neighbours
              - file: nbs/space/sources
              - file: nbs/space/structures
              - file: nbs/space/sites
              - file: nbs/space/scales
              - file: nbs/space/mesh
          - file: nbs/model/index
            sections:
              - file: nbs/model/term
              - file: nbs/model/family
              - file: nbs/model/families
              - file: nbs/model/measurements
              - file: nbs/model/priors
              - file: nbs/model/area_terms
              - file: nbs/model/matern_term
              - file: nbs/model/formula_terms
              - file: nbs/model/slopes
              - file: nbs/model/extending
          - file: nbs/design/index
            sections:
              - file: nbs/design/variables
              - file: nbs/design/syntax
              - file: nbs/design/formula
              - file: nbs/design/join
              - file: nbs/design/times
              - file: nbs/design/totals
              - file: nbs/design/stacked
              - file: nbs/design/spillover
              - file: nbs/design/rows
              - file: nbs/design/checks
              - file: nbs/design/design
              - file: nbs/design/blocks
              - file: nbs/design/reading
              - file: nbs/design/strata
              - file: nbs/design/exposure
              - file: nbs/design/new_rows
          - file: nbs/engines/index
            sections:
              - file: nbs/engines/model
              - file: nbs/engines/sampling
              - file: nbs/engines/independence
              - file: nbs/engines/emulator
              - file: nbs/engines/gaussian
              - file: nbs/engines/effects
              - file: nbs/engines/coregional
              - file: nbs/engines/latent
              - file: nbs/engines/laplace
              - file: nbs/engines/mcmc
              - file: nbs/engines/linear
          - file: nbs/results/index
            sections:
              - file: nbs/results/record
              - file: nbs/results/diagnostics
              - file: nbs/results/plots
              - file: nbs/results/predictor
              - file: nbs/results/tables
              - file: nbs/results/prediction
              - file: nbs/results/contrasts
              - file: nbs/results/robust
              - file: nbs/results/risks
              - file: nbs/results/changes
              - file: nbs/results/estimands
              - file: nbs/results/simulation
              - file: nbs/results/arviz
              - file: nbs/results/saving
              - file: nbs/results/fit
              - file: nbs/results/point_fit
              - file: nbs/results/scale_fit
          - file: nbs/methods/index
            sections:
              - file: nbs/methods/method
              - file: nbs/methods/outcomes
              - file: nbs/methods/spatial
              - file: nbs/methods/registry
              - file: nbs/methods/nonspatial
              - file: nbs/methods/leroux
              - file: nbs/methods/bym2
              - file: nbs/methods/matern
              - file: nbs/methods/point_adjustments
              - file: nbs/methods/threshold
              - file: nbs/methods/sweep
              - file: nbs/methods/dsr
              - file: nbs/methods/differenced
              - file: nbs/methods/doubly_robust
              - file: nbs/methods/ecar
              - file: nbs/methods/fading
              - file: nbs/methods/within
              - file: nbs/methods/mgrf
              - file: nbs/methods/affine_prior
              - file: nbs/methods/affine_term
              - file: nbs/methods/affine
              - file: nbs/methods/spectral_variances
              - file: nbs/methods/spectral_chain
              - file: nbs/methods/spectral
          - file: nbs/comparison/index
            sections:
              - file: nbs/comparison/profile
              - file: nbs/comparison/wording
              - file: nbs/comparison/estimates
              - file: nbs/comparison/bounds
              - file: nbs/comparison/questions
              - file: nbs/comparison/departures
              - file: nbs/comparison/narrative
              - file: nbs/comparison/paragraph
              - file: nbs/comparison/report
              - file: nbs/comparison/compare
          - file: nbs/datasets/index
            sections:
              - file: nbs/datasets/downloads
              - file: nbs/datasets/examples
          - file: nbs/studies/index
            sections:
              - file: nbs/studies/runner
              - file: nbs/studies/bym2_gibbs
              - file: nbs/studies/affine_gibbs
              - file: nbs/studies/spectral_gibbs
              - file: nbs/studies/adjustments
              - file: nbs/studies/head_to_head
              - file: nbs/studies/range_grid
              - file: nbs/studies/shifts
              - file: nbs/studies/treatments
              - file: nbs/studies/registries
              - file: nbs/studies/trials
              - file: nbs/studies/wrong_noise
              - file: nbs/studies/hidden_covariates
