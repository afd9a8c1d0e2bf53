# Every figure from a few trials and points: enough to see that all runs, too few to conclude.
name: quick
notebooks:
  fig05_imaging: {trials: 3, shards: 1, offset_range_values: [1.0, 0.5]}
  fig06_snr: {trials: 2, shards: 2, snr_db_values: [5, 25]}
  fig07_pixel: {trials: 1, pixel_values: [0.1, 0.2]}
  fig08_phase: {trials: 1, phase_std_values: [0.6283, 1.2566]}
  fig09_convergence: {trials: 2}
  ext_misses: {trials: 4, shards: 1}
  ext_ablation: {trials: 1}
  ext_fresnel: {trials: 1}
  ext_coarse:
    {trials: 1, cross_section_values: [1.0, 12.6], los_share_values: [1.0, 0.1], band_values: [64, 256]}
  ext_reach: {trials: 1, shards: 1, snr_db_values: [0, 10], nodes_values: [12], n_scatterers_values: [3, 6]}
  ext_theory_imaging: {trials: 2}
  ext_theory_phase_bound: {trials: 4}
  ext_theory_sync_noise: {trials: 4}
  ext_theory_off_grid: {trials: 4}
  ext_joint_snr: {trials: 2, shards: 1, snr_db_values: [10, 40]}
  ext_cases: {trials: 1}
  ext_limits:
    trials: 1
    limits:
      nodes: [8, 20]
      n_scatterers: [10, 30]
      separation: [0.03, 0.12]
      wall: [0.15, 0.3]
      phase_std: [0.63, 1.9]
      survey_std: [0.001, 0.01]
  ext_payoff: {trials: 1, los_share_values: [0.0, 0.1, 1.0]}
  ext_raytraced: {trials: 1}
  ext_rooms: {trials: 1, only: ["6 × 6 radios", furnished ring, "arrays, all troubles, a person"]}
  ext_trust: {trials: 4, shards: 1, radios: [4, 10]}
  ext_walls: {trials: 1, shards: 1, los_shares: [1.0], room: {n_tx: 12, n_rx: 12, n_subcarriers: 32}}
  ext_traced_room: {trials: 1}
  ext_tracking: {trials: 1, duration: 0.6, people_values: [1, 2], rate_values: [20, 100], others: []}
  ext_measured: {halves: 1}
  ext_walks: {routes: [diamond], places: [corridor]}
studies:
  ext_gradient_baseline:
    trials: 1
    sweep:
      - {snr_db: [5, 25], regime: &regimes [1.0, 0.75]}
      - {pixel: [0.1, 0.2], regime: *regimes}
      - {phase_std: [0.63, 1.26], regime: *regimes}
  ext_additions:
    {trials: 1, sweep: [{snr_db: [5, 25]}, {pixel: [0.1, 0.2]}, {phase_std: [0.63, 1.26]}]}
  ext_transmitters: {trials: 1, sweep: {n_tx: [10, 30]}}
  ext_layouts: {trials: 1}
