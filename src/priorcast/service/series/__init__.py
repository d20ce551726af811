"""Stored series. The record is the truth, and the state is the model's prior run through it.

An update goes from `updating` through `commits` to `observing`, which finds its steps with
`placing`, runs the model with `replay`, and leaves its writes in the `unit_of_work`.
"""
