"""From timestamps and tables to values on a regular grid."""
