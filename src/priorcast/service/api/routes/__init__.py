"""The routes. Each module has a `router`, which the app includes."""
