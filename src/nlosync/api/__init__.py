"""What users call: a Dataset in, a Dataset out.

`methods` has one record for each method, and `choices` checks what the user has set.
`reconstruction` runs it by `solving`, lets `diagnosis` try other conventions, and has
`results` make the Dataset.
"""
