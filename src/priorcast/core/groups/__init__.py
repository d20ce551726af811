"""What related series have in common: one `index` of their movements, and `pooling` of the rest.

In shapes, n counts a group's series, T steps and p regressors.
"""
