# Laid over the quick configuration: a scene so small that starting the kernels takes longest.
name: tiny
scene: {n_tx: 12, n_rx: 13, n_pixels: 8, n_scatterers: 3, band: 32, spacing: 3.84e+6}
algorithm: {rounds: 2}
notebooks:
  fig07_pixel: {pixel_values: [0.15, 0.2]}
  ext_coarse: {band_values: [16, 32]}
  ext_theory_imaging: {factors: {noise_power: [1.0e-8, 1.0e-7], n_tx: [10, 20], n_subcarriers: [2, 4], n_scatterers: [2, 4], n_pixels: [6, 8]}}
