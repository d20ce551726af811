"""The planning cycle, above stored series: a module for each subject, and their `schemas`."""
