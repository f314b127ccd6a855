"""The HTTP server: who may use it, the API, the health checks and the published forecasts."""
