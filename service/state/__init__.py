"""What the routes and the middleware share."""
