format: jb-book
root: nbs/index
parts:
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
      - file: nbs/variance/study
  - caption: When is a spatial model unnecessary?
    numbered: 1
    chapters:
      - file: nbs/multilevel/expansion
      - file: nbs/multilevel/replication
      - file: nbs/multilevel/unbalanced
      - file: nbs/multilevel/study
  - caption: Can a hidden confounder be identified?
    numbered: 1
    chapters:
      - file: nbs/affine/bias
      - file: nbs/affine/joint
      - file: nbs/affine/ring
      - file: nbs/affine/identification
      - file: nbs/affine/study
      - file: nbs/affine/supermarkets
  - caption: At which scale is the confounding?
    numbered: 1
    chapters:
      - file: nbs/spectral/bias
      - file: nbs/spectral/plus
      - file: nbs/spectral/identification
      - file: nbs/spectral/study
      - file: nbs/spectral/application
  - caption: What changes at points?
    numbered: 1
    chapters:
      - file: nbs/field/matern
      - file: nbs/field/joint
      - file: nbs/field/prior
      - file: nbs/field/study
      - file: nbs/field/counts
  - caption: What else can be done?
    numbered: 1
    chapters:
      - file: nbs/adjustment/sweep
      - file: nbs/adjustment/dsr
      - file: nbs/adjustment/ecar
      - file: nbs/adjustment/fading
  - caption: What should you do with your own data?
    numbered: 1
    chapters:
      - file: nbs/practice/theory
      - file: nbs/practice/study
      - file: nbs/practice/weights
      - file: nbs/practice/years
      - file: nbs/practice/quick
      - file: nbs/practice/own_data
      - file: nbs/practice/bounds
      - file: nbs/practice/sensitivity
      - file: nbs/practice/whole
  - caption: Reference
    chapters:
      - file: nbs/reference/glossary
      - file: nbs/reference/notation
      - file: nbs/reference/library
        sections:
          - file: nbs/reference/running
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
              - file: nbs/core/files
              - file: nbs/core/columns
              - file: nbs/core/layout
              - file: nbs/core/archives
              - file: nbs/core/maps
              - file: nbs/core/formats
              - file: nbs/core/tables
              - file: nbs/core/sparse
                sections:
                  - file: nbs/core/compiled
                  - file: nbs/core/panels
                  - file: nbs/core/supernodal
                  - file: nbs/core/thinned
              - file: nbs/core/constraints
              - file: nbs/core/style
              - file: nbs/core/figures
          - file: nbs/space/index
            sections:
              - file: nbs/space/ids
              - file: nbs/space/polygons
              - file: nbs/space/links
              - file: nbs/space/neighbour_files
              - file: nbs/space/sources
              - file: nbs/space/row_numbers
              - file: nbs/space/join
              - file: nbs/space/id_forms
              - file: nbs/space/id_columns
              - file: nbs/space/structures
              - file: nbs/space/spectrum
              - file: nbs/space/filters
              - file: nbs/space/sites
              - file: nbs/space/site_graph
              - file: nbs/space/bandwidth
              - file: nbs/space/mesh
              - file: nbs/space/elements
          - file: nbs/data/index
            sections:
              - file: nbs/data/formula
              - file: nbs/data/variables
              - file: nbs/data/syntax
              - file: nbs/data/parts
              - file: nbs/data/added
              - file: nbs/data/special_terms
              - file: nbs/data/times
              - file: nbs/data/periods
              - file: nbs/data/new_rows
              - file: nbs/data/totals
              - file: nbs/data/rows
              - file: nbs/data/stacked
              - file: nbs/data/design
              - file: nbs/data/collinearity
              - file: nbs/data/exposure
              - file: nbs/data/influence
              - file: nbs/data/spread
              - file: nbs/data/scaling
              - file: nbs/data/families
              - file: nbs/data/likelihood
              - file: nbs/data/family_columns
              - file: nbs/data/separation
              - file: nbs/data/everywhere
              - file: nbs/data/points
              - file: nbs/data/patterns
              - file: nbs/data/shipped
              - file: nbs/data/datasets
              - file: nbs/data/downloads
          - file: nbs/inference/index
            sections:
              - file: nbs/inference/settings
              - file: nbs/inference/term
                sections:
                  - file: nbs/inference/area_terms
                  - file: nbs/inference/evolving
                  - file: nbs/inference/added_terms
                  - file: nbs/inference/matern
              - file: nbs/inference/model
                sections:
                  - file: nbs/inference/extending
                  - file: nbs/inference/prior_draws
              - file: nbs/inference/engines
                sections:
                  - file: nbs/inference/sampler
                  - file: nbs/inference/expensive
                  - file: nbs/inference/cores
              - file: nbs/inference/gaussian
                sections:
                  - file: nbs/inference/integral
                  - file: nbs/inference/field
                  - file: nbs/inference/interpolation
                  - file: nbs/inference/coefficients
                  - file: nbs/inference/effects
              - file: nbs/inference/latent
              - file: nbs/inference/nested
                sections:
                  - file: nbs/inference/laplace
                  - file: nbs/inference/emulator
                  - file: nbs/inference/accuracy
                  - file: nbs/inference/keeping
              - file: nbs/inference/counts
                sections:
                  - file: nbs/inference/transport
                  - file: nbs/inference/moves
              - file: nbs/inference/loadings
                sections:
                  - file: nbs/inference/coregional
                  - file: nbs/inference/wishart
              - file: nbs/inference/hamiltonian
              - file: nbs/inference/resampling
              - file: nbs/inference/studies
              - file: nbs/inference/summaries
          - file: nbs/results/index
            sections:
              - file: nbs/results/diagnostics
              - file: nbs/results/autocorrelation
              - file: nbs/results/plots
              - file: nbs/results/netcdf
              - file: nbs/results/record
              - file: nbs/results/encoding
              - file: nbs/results/saving
              - file: nbs/results/predictor
              - file: nbs/results/tables
              - file: nbs/results/added
              - file: nbs/results/criteria
              - file: nbs/results/counts
              - file: nbs/results/maps
              - file: nbs/results/simulation
              - file: nbs/results/prediction
              - file: nbs/results/risks
              - file: nbs/results/contrast
              - file: nbs/results/rows
              - file: nbs/results/arviz
              - file: nbs/results/description
              - file: nbs/results/fit
              - file: nbs/results/methods
          - file: nbs/baseline/index
            sections:
              - file: nbs/baseline/nonspatial
              - file: nbs/multilevel/leroux
              - file: nbs/multilevel/pilot
              - file: nbs/variance/bym2
              - file: nbs/variance/gibbs
          - file: nbs/affine/index
            sections:
              - file: nbs/affine/determinant
              - file: nbs/affine/prior
              - file: nbs/affine/problem
              - file: nbs/affine/term
              - file: nbs/affine/reml
              - file: nbs/affine/results
              - file: nbs/affine/model
              - file: nbs/affine/gibbs
          - file: nbs/spectral/index
            sections:
              - file: nbs/spectral/sums
              - file: nbs/spectral/residuals
              - file: nbs/spectral/tensor
              - file: nbs/spectral/chain
              - file: nbs/spectral/problem
              - file: nbs/spectral/results
              - file: nbs/spectral/model
              - file: nbs/spectral/gibbs
          - file: nbs/field/index
            sections:
              - file: nbs/baseline/points
              - file: nbs/baseline/adjusted
              - file: nbs/baseline/prediction
              - file: nbs/baseline/matern
              - file: nbs/field/fields
              - file: nbs/field/model
          - file: nbs/adjustment/index
            sections:
              - file: nbs/adjustment/sweeping
              - file: nbs/adjustment/cross_fitting
              - file: nbs/adjustment/results
              - file: nbs/adjustment/ecar_terms
              - file: nbs/adjustment/model
              - file: nbs/adjustment/study
          - file: nbs/practice/index
            sections:
              - file: nbs/practice/suitability
              - file: nbs/practice/within
              - file: nbs/practice/compare
              - file: nbs/practice/bands
              - file: nbs/practice/profile
              - file: nbs/practice/estimates
              - file: nbs/practice/omissions
              - file: nbs/practice/narrative
              - file: nbs/practice/report
              - file: nbs/practice/comparison
              - file: nbs/practice/trials
              - file: nbs/practice/worlds
              - file: nbs/practice/scores
