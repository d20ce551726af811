"""Between HTTP and the service's own requests, results and errors."""
