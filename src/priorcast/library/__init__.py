"""The Python API: frames and files in, frames out, through the operations that the routes use."""
