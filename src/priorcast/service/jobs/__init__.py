"""Work that is done away from the request.

The database is the truth: a job's parts wait there, and a worker holds each on a lease. A Celery
message only tells a worker to take the next part, so one that is lost or repeated does no harm.
"""
