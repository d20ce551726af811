"""The revisions, which never change once released."""
