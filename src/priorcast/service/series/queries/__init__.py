"""Reading stored series. Nothing here changes a version."""
