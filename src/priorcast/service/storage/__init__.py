"""Tables, queries and the stored form of models and states."""
