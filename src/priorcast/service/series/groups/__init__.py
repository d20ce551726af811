"""Groups of stored series that inform one another.

A kinship says who the members are, and has a group for each kind of steps that its borrowers have.
A change to a member makes it due, but for an update, which `watch` finds later. A job then learns
its groups, and makes due the borrowers whose models have another version.
"""
