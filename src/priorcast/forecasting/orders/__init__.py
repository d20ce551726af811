"""What to order: `items` turns a forecast into an order, and `sent` forecasts sent series."""
