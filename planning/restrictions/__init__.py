"""What speed restrictions cost, and which to repair first."""
