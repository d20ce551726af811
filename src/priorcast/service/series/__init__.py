"""Stored series. The record is the truth, and the state is the model's prior run through it.

Imports run one way: `lifecycle`, then `edits` and `queries`, `updates`, `fits`, `groups`, `state`.
"""
