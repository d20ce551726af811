"""One joint forecast of many series and of their sums.

Each series is reduced to its `margins`. The groups' own forecasts move the series' means
(`reconciliation`), past errors say how they move together (`dependence`), and `draws` of the series
are summed. In shapes, n counts series, m groups, h steps ahead, T past steps and N draws.
"""
