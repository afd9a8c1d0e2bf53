"""What users call: a Dataset in, a Dataset out."""
