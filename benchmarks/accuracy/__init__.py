"""Accuracy of the automatic model on public competitions and business series, beside its peers."""
