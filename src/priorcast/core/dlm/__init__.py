"""Banks of dynamic linear models: building, filtering, smoothing and forecasting them."""
