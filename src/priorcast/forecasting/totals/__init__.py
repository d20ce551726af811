"""Forecasts that add up: of series, and of their totals by tag.

Series are `grouping`-ed by their tags and placed on one `timeline`. Each is filtered and reduced to
one of the `members`, the groups' `histories` are forecast, and `forecast` draws them all together.
"""
