"""What users call: a Dataset in, a Dataset out.

`reconstruction` checks the user's choices with `methods` and `regions`, runs the method, lets
`diagnosis` try the data in other conventions, and has `results` make the Dataset.
"""
