"""A stored series as it is loaded, run and written. The other folders all build on this one."""
