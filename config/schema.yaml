$schema: https://json-schema.org/draft/2020-12/schema
description: Names under a notebook or a study are checked against its parameters cell as well.
type: object
additionalProperties: false
required: [name, seed, fresnel, methods, scene, algorithm, notebooks]
$defs:
  count: &count {type: integer, minimum: 1}
  positive: &positive {type: number, exclusiveMinimum: 0}
  size: &size {type: number, minimum: 0}
  share: &share {type: number, minimum: 0, maximum: 1}
  name: &name {pattern: '^.+:\w+$', description: 'a function, as in file.py:function'}
  function: &function
    <<: *name
    type: [string, object]
    additionalProperties: false
    required: [function]
    properties:
      function: {<<: *name, type: string}
      options: {type: object}
  parameters: &parameters
    type: object
    properties:
      scene: {type: object}
      algorithm: {type: object}
      methods: {type: object, additionalProperties: *function}
      metrics: {type: object, additionalProperties: *function}
    patternProperties:
      '^(trials|shards)$': *count
      '_values$': {type: array, minItems: 1, uniqueItems: true, items: {type: [number, string]}}
properties:
  name:
    type: string
    pattern: '^(?!site$)[A-Za-z0-9][A-Za-z0-9_.-]*$'
    description: a name for a folder, other than site
  seed: {type: integer, minimum: 0}
  fresnel: {type: [string, "null"]}
  measured: {type: [string, "null"]}
  walks: {type: [string, "null"]}
  methods: {type: object, additionalProperties: *function}
  metrics: {type: object, additionalProperties: *function}
  simulator: {<<: *function, type: [string, object, "null"]}
  scene:
    type: object
    additionalProperties: false
    properties:
      n_tx: *count
      n_rx: *count
      n_scatterers: {type: integer, minimum: 0}
      pixel: *positive
      n_pixels: *count
      height: *size
      offset_range: *share
      amplitude_spread_db: *size
      carrier: *positive
      spacing: *positive
      band: *count
      n_subcarriers: *count
      snr_db: {type: number}
      noise_power: *size
      phase_std: *size
      free_running: {type: boolean}
      los_share: *share
      gain_std_db: *size
      missing_share: *share
      survey_std: *size
      node_distance: *positive
      layout: {enum: [ring, stripe, two stripes, panels]}
  algorithm:
    type: object
    additionalProperties: false
    properties:
      rounds: *count
      phase_damping: *share
      tolerance: *size
      sparsity: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
      gradient_every: {type: integer, minimum: 0}
      max_iterations: *count
      damping: {type: number, exclusiveMinimum: 0, maximum: 1}
      noise_share: *positive
      explore: {type: [integer, "null"], minimum: 0}
      learn_noise: {type: boolean}
  notebooks: {type: object, additionalProperties: *parameters}
  studies:
    type: object
    propertyNames:
      type: string
      pattern: '^[A-Za-z][A-Za-z0-9_]*$'
      description: a name of letters, digits and underscores
    additionalProperties:
      <<: *parameters
      anyOf: [{required: [field, values]}, {required: [sweep]}]
      dependentRequired: {field: [values], values: [field]}
