"""Live metrics: feeds of samples, the silences between them, and forecasts for a scraper."""
