# The default. Another configuration is laid over this one, and writes to data/results/<name>.
name: paper
seed: 2026  # settings were tuned on other seeds
fresnel: null  # folder of the Institut Fresnel files; null takes $NLOSYNC_FRESNEL, then data/raw
measured: null  # the same for the phantom, the pins and Techtile, with $NLOSYNC_MEASURED
walks: null  # the same for the real walks, with $NLOSYNC_WALKS
methods: {}  # your own, as in {my method: my_method.py:image}
metrics: {}  # further scores, as in {my score: my_score.py:error}
simulator: null  # one in place of nlosync.simulate, as in my_channel.py:simulate

scene:
  n_tx: 30  # paper
  n_rx: 30  # paper
  n_pixels: 25  # paper
  pixel: 0.2  # paper; m
  carrier: 1.0e+9  # paper; Hz
  spacing: 120.0e+3  # paper; Hz
  n_subcarriers: 2  # paper
  phase_std: 0.6283185307179586  # paper; 0.2 pi rad
  snr_db: 25  # paper
  band: 1024  # assumed; the two subcarriers are its edges
  n_scatterers: 10  # assumed
  offset_range: 1.0  # assumed; anywhere in the pixel
  los_share: 0.0  # assumed; direct paths already removed

algorithm:
  rounds: 10  # paper
  phase_damping: 0.3  # paper; k_phi
  tolerance: 1.0e-4  # paper; epsilon
  sparsity: 0.02  # assumed; eta
  gradient_every: 3  # assumed; t'
  max_iterations: 24  # assumed; t_max

# Parameters of each notebook. Sweep ranges and trial counts are all assumed.
notebooks:
  fig01_scenario: {}
  fig02_off_grid: {}
  fig03_method: {}
  fig04_factor_graph: {}
  fig05_imaging: {trials: 101, shards: 2, offset_range_values: [1.0, 0.5]}
  fig06_snr: {trials: 50, shards: 2, snr_db_values: &snr [-5, 5, 15, 25, 35]}
  fig07_pixel: {trials: 50, shards: 2, pixel_values: &pixel [0.1, 0.2, 0.3, 0.4]}
  fig08_phase:  # the second value is exactly the standard one, so that Figure 6 shares its runs
    {trials: 50, shards: 2, phase_std_values: &phase [0.3142, 0.6283185307179586, 1.2566, 1.885]}
  fig09_convergence: {trials: 50}
  ext_misses: {trials: 200, shards: 2}
  ext_ablation: {trials: 20, shards: 2}
  ext_theory_imaging: {trials: 100}
  ext_theory_phase_bound: {trials: 50}
  ext_theory_sync_noise: {trials: 50}
  ext_theory_off_grid: {trials: 50}
  ext_theory_complexity: {}
  ext_fresnel: {trials: 5}
  ext_coarse:
    trials: 12
    shards: 2
    scene: {offset_range: 0.75}  # so that the pixels' corners cost no scene
    cross_section_values: [0.01, 0.1, 1.0, 12.6]
    los_share_values: [1.0, 0.3, 0.1]
    band_values: [128, 1024]
  ext_before_after: {}
  ext_joint_snr: {trials: 100, shards: 4, snr_db_values: [10, 20, 30, 40]}
  ext_cases: {trials: 100, shards: 4}
  ext_limits:
    trials: 12
    shards: 4
    limits:
      nodes: [6, 8, 12, 20]
      n_scatterers: [10, 30, 60, 120]
      separation: [0.015, 0.03, 0.06, 0.12]
      wall: [0.15, 0.3, 1.0, 2.0]
      phase_std: [0.63, 1.26, 1.9, 3.1]
      survey_std: [0.001, 0.003, 0.01, 0.03, 0.1]
  ext_reach:
    trials: 12
    shards: 4
    snr_db_values: [-15, -10, -5, 0]
    nodes_values: [8, 12, 16]
    n_scatterers_values: [3, 6, 10, 20]
  ext_payoff: {trials: 30, shards: 2, los_share_values: [0.0, 0.02, 0.05, 0.1, 0.3, 1.0]}
  ext_raytraced: {trials: 5}
  ext_rooms: {trials: 100, shards: 10}
  ext_trust: {trials: 1000, shards: 10, seed: 2029}  # earlier seeds were used to find faults
  ext_walls: {trials: 30, shards: 6, los_shares: [0.0, 0.25, 0.5, 1.0]}
  ext_traced_room: {trials: 20}
  ext_tracking: {trials: 30, shards: 5, people_values: [1, 2, 3], rate_values: [20, 30, 50, 100]}
  ext_measured: {halves: 10}
  ext_walks: {}

# Figures that are only sweeps. Each entry holds parameters of the notebook `study`.
studies:
  ext_gradient_baseline:
    title: The baseline, given the gradient update
    sweep:
      - {snr_db: *snr, regime: &regimes [1.0, 0.75]}
      - {pixel: *pixel, regime: *regimes}
      - {phase_std: *phase, regime: *regimes}
    rivals: [OG-AMP, GAMP off-grid + gradient update]
    scores: [cd]
    trials: 50
    shards: 4
  ext_additions:
    title: Our additions, on the paper's sweeps
    sweep: [{snr_db: *snr}, {pixel: *pixel}, {phase_std: [0.3142, 0.6283, 1.2566, 1.885]}]
    rivals: [OG-AMP, OG-AMP + re-centring (ours), back-projection, NOMP, joint (ours)]
    scores: [cd, phase_rmse]
    trials: 20
    shards: 2
  ext_transmitters:
    title: Against the number of transmitters
    sweep: {n_tx: [5, 10, 20, 30]}
    rivals:
      - OG-AMP
      - GAMP off-grid
      - OG-AMP, no phase error
      - GAMP off-grid, no phase error
      - Cramér-Rao bound
      - OG-AMP, no AO
    trials: 20
    shards: 2
  ext_layouts:
    title: Where the nodes stand
    sweep: {layout: [ring, stripe, two stripes, panels]}
    trials: 50
    shards: 2
