"""Alembic revisions. Each is a file `versions/NNNN_subject.py`, whose revision is NNNN."""
